import { expect, test } from "vitest";
import { addToFstab, guest } from "./guest.ts";

const vault = () =>
  guest.sh(`
    printf secret >key
    truncate -s 32M vault.img
    device=$(loop vault.img)
    luks $device
    echo $device
  `);

test("the command has the mount point, the input and the output, and its status is stc's", async () => {
  const device = await vault();

  const { stdout, stderr, status } = await guest.run(`
    echo text | stc run --key-file=key ${device} /mnt/a -- sh -c 'cat >file; echo "$PWD $STC_WHERE" "$1"; exit 7' sh '$HOME'
  `);

  expect({ stdout, stderr, status }).toEqual({ stdout: "/mnt/a /mnt/a $HOME", stderr: "", status: 7 });
  await guest.sh(`
    run_is_gone
    test ! -e /mnt/a
    test "$(printf secret | stc run --key-file=- ${device} -- cat file)" = text
    run_is_gone
  `);
});

test("the statuses are those of env(1)", async () => {
  await guest.sh("image a.img");

  const statuses = await guest.sh(`
    status_of stc run a.img -- sh -c 'kill -USR2 $$'
    status_of stc run a.img -- missing
    status_of stc run a.img -- /etc/passwd
    status_of stc run missing.img -- true
    status_of stc run --typo a.img -- true
    status_of stc run --persist a.img /mnt/a -- true
    status_of runuser -u alice -- stc run a.img -- true
    run_is_gone
  `);

  expect(statuses.split("\n")).toEqual(["140", "127", "126", "125", "125", "125", "125"]);
});

test("a dry run runs nothing, and --json and --verbose stay off standard output", async () => {
  await guest.sh("image a.img");

  const preview = await guest.sh("stc run --dry-run a.img /mnt/a -- touch /work/ran");
  const { stdout, stderr } = await guest.run("stc run -v --json=short a.img /mnt/a -- echo mine");

  expect(preview).toMatch(/Where=\/mnt\/a\n[\s\S]*# Would run touch \/work\/ran/);
  expect(stdout).toBe("mine");
  expect(stderr).toMatch(/Starting mnt-a.mount[\s\S]*"where":"\/mnt\/a"[\s\S]*Running echo[\s\S]*Stopping mnt-a.mount/);
  await guest.sh("test ! -e ran");
});

test("without a command it is a shell on the terminal, in a place that only root can enter", async () => {
  await guest.sh("image a.img");

  const screen = await guest.sh(`
    { await grep 'starting a shell' screen; echo 'ls; runuser -u alice ls "$STC_WHERE"; exit 0'; await test -e ended; } |
      { terminal 'stc run a.img' >screen; touch ended; }
    cat screen
    run_is_gone
  `);

  expect(screen).toMatch(/lost\+found[\s\S]*Permission denied/);
});

test("a mount that was there stays, and an idle automount is mounted for the command and then idle and locked", async () => {
  const device = await vault();

  await guest.sh(`
    image a.img
    stc-mount a.img /mnt/a
    stc run a.img /mnt/a -- true
    mounted /mnt/a

    stc-mount -A --key-file=key ${device} /mnt/b
    stc run --key-file=key ${device} /mnt/b -- findmnt --types ext4 --mountpoint /mnt/b
    idle /mnt/b
    locked
  `);
});

test.each(["", "-A"])("a kept volume (%s) is locked afterwards, also if stc is killed", async (flags) => {
  const device = await vault();
  await guest.sh(`
    ${addToFstab("# kept")}
    stc-mount --persist ${flags} -o noauto --key-file=/work/key ${device} /mnt/a
    stc-umount /mnt/a
  `);

  await guest.sh(`
    stc run /mnt/a -- touch file
    not findmnt /mnt/a
    locked

    start_run one /mnt/a
    test -e /mnt/a/file
    kill -KILL $RUN
    await not mounted /mnt/a
    await locked
    await run_is_gone
    stc-umount --forget /mnt/a
  `);
});

test.each(["/mnt/a", ""])("two runs share one mount at '%s', which goes with the last", async (where) => {
  const device = await vault();

  await guest.sh(`
    start_run one --key-file=key ${device} ${where}
    start_run two --key-file=key ${device} ${where}
    cmp one.where two.where
    end_run one
    mounted $(<two.where)
    end_run two
    run_is_gone
  `);
});

test("runs that start and end together all succeed, each inside the mount", async () => {
  await guest.sh(`
    image a.img
    for round in 1 2; do
      runs=()
      for n in 1 2 3; do
        stc run a.img /mnt/a -- test -d lost+found &
        runs+=($!)
      done
      for run in "\${runs[@]}"; do wait $run; done
      not mounted /mnt/a
    done
    await run_is_gone
  `);
});

test("a run that is killed leaves the mount to the other, and the last one takes it along", async () => {
  const device = await vault();

  await guest.sh(`
    start_run one --key-file=key ${device}
    start_run two --key-file=key ${device}
    kill -KILL $(<one.pid)
    await not pgrep -f '/work/on[e]$'
    mounted $(<two.where)
    kill -KILL $(<two.pid)
    await run_is_gone
    not pgrep -f '/work/tw[o]$'
  `);
});

test("a run that is killed while its mount is starting leaves nothing", async () => {
  await guest.sh(`
    image a.img
    systemd-run --quiet --collect --no-block --unit=gate -p Type=oneshot sh -c 'until [ -e /work/go ]; do sleep 0.1; done'
    hold stc run -p After=gate.service a.img /mnt/a -- touch /work/ran
    await has_job mnt-a.mount
    kill -KILL $HOLDER
    sleep 1
    touch go
    await no_jobs
    await run_is_gone
    not mounted /mnt/a
    test ! -e ran
  `);
});

test("signals reach the command, and what it leaves behind is ended", async () => {
  await guest.sh("image a.img");

  const statuses = await guest.sh(`
    for signal in INT TERM HUP USR1; do
      start_run one a.img /mnt/a
      kill -$signal $RUN
      wait $RUN || echo $?
      run_is_gone
    done
    stc run a.img /mnt/a -- sh -c 'setsid sleep 777 </dev/null >/dev/null 2>&1 &'
    not pgrep -fx 'sleep 777'
    run_is_gone
  `);

  expect(statuses.split("\n")).toEqual(["130", "143", "129", "138"]);
});

test("a mount that another process holds stays, with status 125 and the name of that process", async () => {
  const device = await vault();

  const output = await guest.sh(`
    start_run one --key-file=key ${device} /mnt/a
    cd /mnt/a
    hold sleep 900
    cd /work
    end_run one || echo $?
    cat one.output
    touch /mnt/a/still-works
    kill $HOLDER
    stc-umount /mnt/a
    run_is_gone
  `);

  expect(output).toMatch(/^125\n.*cannot unmount \/mnt\/a: it is in use\n +\d+ +sleep/);
});

test("several partitions, a snapshot and a share come and go whole", async () => {
  await guest.sh(`
    disk card.img dos 83 83
    fill card.img 1 one
    fill card.img 2 two
    serve_nfs
  `);

  await guest.sh(`
    stc run --ephemeral card.img -- touch one/new two/new
    stc run --read-only card.img -- test ! -e one/new
    stc run nfs://nas/srv/backup -- grep backup who
    stc run --tmpfs -- touch file
    run_is_gone

    start_run one card.img
    kill -KILL $RUN
    await run_is_gone
  `);
});
