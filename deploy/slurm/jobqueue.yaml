# One worker job. Add your site's `queue`, `account` and `interface` (such as ib0).
jobqueue:
  slurm:
    name: evgrid
    cores: 16
    processes: 16  # one thread each, since a process reads one NetCDF file at a time
    memory: 32GiB
    walltime: "02:00:00"  # run.py replaces a job that ends
    scheduler-options:
      dashboard_address: 127.0.0.1:0  # reach it through an SSH tunnel
