import { expect, test } from "vitest";
import { guest } from "./guest.ts";

const ALICE = "setpriv --reuid=alice --regid=alice --init-groups";

test("root can go through the system bus", async () => {
  await guest.sh(`export DBUS_SYSTEM_BUS_ADDRESS=unix:path=/run/dbus/system_bus_socket
    image a.img L; stc-mount a.img; mounted $MEDIA/L; stc-umount a.img; clean`);
});

test("without root, polkit asks on the terminal, unless it may not", async () => {
  expect(await guest.refused(`${ALICE} stc-mount -T /mnt/x`)).toContain("authentication is required");
  // polkit asks only within a login session.
  const login = (command, password) => `rm -f out
    { await grep -q Password: out; sleep 1; echo ${password}; await grep -qE 'ounted|stc-' out; } | terminal "runuser -l alice --session-command '${command}'" >out || s=$?
    cat out; exit \${s:-0}`;
  const quiet = await guest.run(
    `terminal "runuser -l alice --session-command 'stc-mount --no-ask-password -T /mnt/x'"`,
  );
  expect([quiet.status, quiet.stdout.includes("Password")]).toEqual([1, false]);
  const wrong = await guest.run(login("stc-mount -T /mnt/x", "wrong"));
  expect(wrong).toMatchObject({ status: 1, stdout: expect.stringMatching(/Password:[\s\S]*permission denied/) });
  await guest.sh(`not mounted /mnt/x; (${login("stc-mount -T /mnt/x", "toor")}); mounted /mnt/x`);
  await guest.sh(`(${login("stc-umount /mnt/x", "toor")}); not mounted /mnt/x; clean`);
});

test("--user falls back to the session bus", async () => {
  await guest.sh("systemctl start user@0.service; echo 'systemctl stop user@0.service' >undo");
  await guest.sh(`export DBUS_SESSION_BUS_ADDRESS=unix:path=/run/user/0/bus
    stc-mount --user -T /mnt/x; test -e /run/user/0/systemd/transient/mnt-x.mount; stc-umount --user /mnt/x; not mounted /mnt/x`);
});

test("-H works over ssh, and says why when it cannot", async () => {
  expect(await guest.refused("systemctl stop ssh; stc-mount -H localhost -T /mnt/x")).toMatch(
    /ssh localhost[\s\S]*refused/,
  );
  await guest.sh(
    "systemctl start ssh; image a.img; stc-mount -H root@localhost:22 $(loop a.img) /mnt/x; mounted /mnt/x",
  );
  expect(await guest.refused("stc-mount -H localhost -T -o bogus /mnt/y")).toMatch(/bogus|bad option/);
  expect(await guest.refused("stc-mount -H localhost -T /mnt/x/in; stc-umount -H localhost /mnt/x")).toContain(
    "/mnt/x/in",
  );
  await guest.sh("stc-umount -H localhost -R /mnt/x; not mounted /mnt/x; clean");
});

test("-M works in a container, and on .host", async () => {
  await guest.sh(`echo 'machinectl terminate box; await not machinectl status box' >undo
    mkdir -p root/{usr,etc}; cp /etc/{passwd,group,nsswitch.conf} root/etc; cp -a /bin /sbin /lib /lib64 root; systemd-id128 new >root/etc/machine-id
    mount --bind -o ro /usr root/usr
    systemd-run --collect systemd-nspawn --machine=box --directory=$PWD/root --private-network --boot systemd.unit=dbus.service
    await systemctl --machine=box is-active dbus.service`);
  const inside = "grep /mnt/x /proc/$(machinectl show --value -p Leader box)/mountinfo";
  await guest.sh(`stc-mount -M box -T /mnt/x; ${inside}; not mounted /mnt/x; stc-umount -M box /mnt/x; not ${inside}`);
  expect(await guest.refused("stc-mount -M nobox -T /mnt/x")).toContain("the machine nobox");
  await guest.sh("stc-mount -M .host -T /mnt/x; mounted /mnt/x");
});
