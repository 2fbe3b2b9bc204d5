# One study on a cluster of its own, through the Dask Kubernetes operator. No disk is shared: the
# data and the result are in object storage. Set the image, the study and OUTPUT, then:
#
#   kubectl create secret generic evgrid-storage \
#     --from-literal AWS_ACCESS_KEY_ID=... --from-literal AWS_SECRET_ACCESS_KEY=...
#   kubectl apply -f deploy/kubernetes.yaml
#
# If it fails, `kubectl logs evgrid-runner` says why. Delete the DaskJob and apply it again, and the
# run goes on from what it had finished.
apiVersion: v1
kind: ConfigMap
metadata:
  name: evgrid-study
data:
  study.yaml: |
    name: rain
    observations:
      path: s3://my-bucket/rain.zarr
---
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: evgrid
spec:
  job:
    spec:
      # The operator frees the workers only when this pod ends, so a run that fails must end it.
      restartPolicy: Never
      securityContext: &unprivileged
        runAsNonRoot: true
        runAsUser: 1000
      # The pod may start long before the cluster has found its nodes.
      initContainers:
        - name: wait
          image: &image evgrid:latest
          imagePullPolicy: IfNotPresent
          args:
            - python
            - -c
            - |
              import sys, distributed
              with distributed.Client(sys.argv[1], timeout=1800) as client:
                  client.wait_for_workers(1, timeout=1800)
            - $(SCHEDULER)
          env:
            - {name: SCHEDULER, value: "tcp://evgrid-scheduler:8786"}  # after the DaskJob's name
      containers:
        - name: run
          image: *image
          imagePullPolicy: IfNotPresent
          args: [evgrid, run, study.yaml, -o, $(OUTPUT), --scheduler, $(DASK_SCHEDULER_ADDRESS)]
          workingDir: /study
          env:
            - {name: OUTPUT, value: "s3://my-bucket/results/rain"}
          envFrom: &credentials
            - secretRef: {name: evgrid-storage}
          resources:
            requests: {cpu: 500m, memory: 2Gi}
          volumeMounts:
            - {name: study, mountPath: /study, readOnly: true}
      volumes:
        - name: study
          configMap: {name: evgrid-study}
  cluster:
    spec:
      worker:
        replicas: 8
        spec:
          securityContext: *unprivileged
          containers:
            - name: worker
              image: *image
              imagePullPolicy: IfNotPresent
              # Dask would divide the pod's memory by the node's cores, so it is told the limit.
              args:
                - dask
                - worker
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=1
                - --memory-limit=2GiB
                - --no-dashboard
              envFrom: *credentials
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
      scheduler:
        spec:
          securityContext: *unprivileged
          containers:
            - name: scheduler
              image: *image
              imagePullPolicy: IfNotPresent
              args:
                - dask
                - scheduler
                - --host=$(HOST)
                - --port=$(PORT)
                - --dashboard-address=$(HOST):$(DASHBOARD_PORT)
              env:
                - {name: HOST, value: 0.0.0.0}
                - {name: PORT, value: "8786"}
                - {name: DASHBOARD_PORT, value: "8787"}
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
                periodSeconds: 5
              resources:
                requests: {cpu: 500m, memory: 1Gi}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: evgrid
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
