#!/bin/bash
# Runs each script that the host puts in /host/jobs. hostfs does not announce new files, so this has to look for them.
shopt -s nullglob

# Reading from a pipe is a pause that starts no process. A job writes a line to it as it ends.
exec {ends}<> <(:)
: >/host/ready

# Looking takes CPU time from the jobs. The next job usually comes just after one has ended, so only then is it frequent.
quick_looks=0

while true; do
  for file in /host/jobs/*.job; do
    job=${file%.job}
    # The host removes a finished job's files in this order, so a job that is still there and not taken is new.
    [[ ! -e $job.taken && -e $file ]] || continue
    : >"$job.taken"
    quick_looks=0
    {
      bash "$file" </dev/null >>"$job.out" 2>>"$job.err" {ends}>&-
      echo $? >"$job.status"
      echo >&"$ends"
    } &
  done
  if ((quick_looks-- > 0)); then pause=0.005; else pause=0.2; fi
  if read -r -t $pause -u "$ends"; then quick_looks=40; fi
done
