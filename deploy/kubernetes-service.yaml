# The service, with a standing Dask cluster for its jobs, through the Dask Kubernetes operator. They
# share one volume: results to serve go in /data, and the catalog's data sets in /data/catalog.
# Set the image, and a storage class that allows ReadWriteMany, then:
#
#   kubectl create secret generic evgrid-token --from-literal EVGRID_TOKEN=$(openssl rand -hex 24)
#   kubectl apply -f deploy/kubernetes-service.yaml
#   kubectl port-forward service/evgrid-maps 8000:80
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: evgrid-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 50Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: evgrid-maps
spec:
  # One service at a time owns the jobs. One without a token can have any number of replicas.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: evgrid-maps}
  template:
    metadata:
      labels: {app: evgrid-maps}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      containers:
        - name: service
          image: evgrid:latest
          imagePullPolicy: IfNotPresent
          args: [evgrid, serve, ., --host=$(HOST), --port=$(PORT), --scheduler=$(SCHEDULER)]
          workingDir: /data
          env:
            - {name: HOST, value: 0.0.0.0}
            - {name: PORT, value: "8000"}
            - {name: SCHEDULER, value: "tcp://evgrid-jobs-scheduler:8786"}
            - {name: EVGRID_DATA, value: /data/catalog}
            - {name: EVGRID_CACHE, value: /data/.cache}  # where the workers see it too
          envFrom:
            - secretRef: {name: evgrid-token}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {port: http, path: /health}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {port: http, path: /health}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {port: http, path: /health}
            timeoutSeconds: 10
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 4Gi}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: evgrid-data}
---
apiVersion: v1
kind: Service
metadata:
  name: evgrid-maps
spec:
  selector: {app: evgrid-maps}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: evgrid-jobs
spec:
  worker:
    replicas: 4
    spec:
      securityContext: &unprivileged {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      containers:
        - name: worker
          image: &image evgrid:latest
          imagePullPolicy: IfNotPresent
          # Dask would divide the pod's memory by the node's cores, so it is told the limit.
          args:
            - dask
            - worker
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=1
            - --memory-limit=2GiB
            - --no-dashboard
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: evgrid-data}
  scheduler:
    spec:
      securityContext: *unprivileged
      containers:
        - name: scheduler
          image: *image
          imagePullPolicy: IfNotPresent
          args: [dask, scheduler]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: evgrid-jobs
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
