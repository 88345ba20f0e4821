import { expect, test } from "vitest";
import { guest } from "./guest.ts";

/** polkit asks only within a login session. */
const inSession = (command) => `"runuser -l alice --session-command '${command}'"`;

test("root can go through the system bus", async () => {
  await guest.sh(`
    export DBUS_SYSTEM_BUS_ADDRESS=unix:path=/run/dbus/system_bus_socket
    image photos.img PHOTOS

    stc-mount photos.img
    mounted $MEDIA/PHOTOS

    stc-umount photos.img
    clean
  `);
});

test("without root, polkit asks on the terminal, unless it may not", async () => {
  const noTerminal = await guest.refused("setpriv --reuid=alice --regid=alice --init-groups stc-mount -T /mnt/x");
  expect(noTerminal).toContain("authentication is required");

  const forbidden = await guest.run(`terminal ${inSession("stc-mount --no-ask-password -T /mnt/x")}`);
  expect(forbidden).toMatchObject({ status: 1, stdout: expect.not.stringContaining("Password") });

  const wrong = await guest.run(`answer_prompts Password: ${inSession("stc-mount -T /mnt/x")} wrong`);
  expect(wrong).toMatchObject({ status: 1, stdout: expect.stringMatching(/Password:[\s\S]*permission denied/) });
  await guest.sh("not mounted /mnt/x");

  await guest.sh(`
    answer_prompts Password: ${inSession("stc-mount -T /mnt/x")} toor
    mounted /mnt/x

    answer_prompts Password: ${inSession("stc-umount /mnt/x")} toor
    not mounted /mnt/x
    clean
  `);
});

test("--user falls back to the session bus", async () => {
  await guest.sh(`
    echo 'systemctl stop user@0.service' >>undo
    systemctl start user@0.service
    export DBUS_SESSION_BUS_ADDRESS=unix:path=/run/user/0/bus

    stc-mount --user -T /mnt/x
    test -e /run/user/0/systemd/transient/mnt-x.mount

    stc-umount --user /mnt/x
    not mounted /mnt/x
  `);
});

test("-H works over ssh, and says why when it cannot", async () => {
  await guest.sh("systemctl stop ssh");
  expect(await guest.refused("stc-mount -H localhost -T /mnt/x")).toMatch(/ssh localhost[\s\S]*refused/);

  await guest.sh(`
    systemctl start ssh
    image photos.img
    stc-mount -H root@localhost:22 $(loop photos.img) /mnt/x
    mounted /mnt/x
  `);
  expect(await guest.refused("stc-mount -H localhost -T -o bogus /mnt/y")).toMatch(/bogus|bad option/);

  await guest.sh("stc-mount -H localhost -T /mnt/x/in");
  expect(await guest.refused("stc-umount -H localhost /mnt/x")).toContain("/mnt/x/in");
  await guest.sh(`
    stc-umount -H localhost -R /mnt/x
    not mounted /mnt/x
    clean
  `);
});

test("-M works in a container, and on .host", async () => {
  await guest.sh(`
    mkdir -p box/{usr,etc}
    cp /etc/{passwd,group,nsswitch.conf} box/etc
    cp -a /bin /sbin /lib /lib64 box
    systemd-id128 new >box/etc/machine-id
    mount --bind -o ro /usr box/usr
    echo 'machinectl terminate box; await not machinectl status box' >>undo
    systemd-run --collect systemd-nspawn --machine=box -D $PWD/box --private-network --boot systemd.unit=dbus.service
    await systemctl --machine=box is-active dbus.service
    mounts_in_box=/proc/$(machinectl show --value -p Leader box)/mountinfo

    stc-mount -M box -T /mnt/x
    grep /mnt/x $mounts_in_box
    not mounted /mnt/x

    stc-umount -M box /mnt/x
    not grep /mnt/x $mounts_in_box
  `);

  expect(await guest.refused("stc-mount -M nobox -T /mnt/x")).toContain("the machine nobox");

  await guest.sh(`
    stc-mount -M .host -T /mnt/x
    mounted /mnt/x
  `);
});

test("the inspecting commands work with -H and -M", async () => {
  await guest.sh(`
    systemctl start ssh
    image photos.img
    stc-mount photos.img /mnt/x
    stc-mount -A -t tmpfs scratch /mnt/idle
  `);

  expect(await guest.sh("stc -H localhost is-active /mnt/x /mnt/idle")).toBe("active\nactive");
  const status = await guest.json("stc status -M .host --json=short /mnt/x");
  expect(status).toMatchObject([{ state: "mounted", type: "ext4" }]);
  for (const words of ["status", "cat /mnt/x", "critical-chain /mnt/x", "blame", "list-automounts"]) {
    expect(await guest.sh(`stc ${words} -H localhost`), words).toMatch(/mnt.(x|idle)/);
  }
});
