#!/bin/bash
# Runs each script that the host puts in /host/jobs. hostfs does not announce new files, so this looks 50 times a second.
shopt -s nullglob

# Reading from a pipe that stays empty is a pause that starts no process.
exec {silence}<> <(:)
: >/host/ready

while true; do
  for file in /host/jobs/*.job; do
    job=${file%.job}
    # The host removes a finished job's files in this order, so a job that is still there and not taken is new.
    [[ ! -e $job.taken && -e $file ]] || continue
    : >"$job.taken"
    {
      bash "$file" </dev/null >>"$job.out" 2>>"$job.err" {silence}>&-
      echo $? >"$job.status"
    } &
  done
  read -r -t 0.02 -u "$silence"
done
