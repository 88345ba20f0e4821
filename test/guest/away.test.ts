import { expect, test } from "vitest";
import { addToFstab, guest } from "./guest.ts";

// What becomes of a mount, and of its mount point, while its server or disk is away.

/** More accesses than systemd's usual limit of five starts in ten seconds allows. */
const failOften = (where: string) => `for _ in 1 2 3 4 5 6 7; do not ls ${where}/; done`;

/** A script that installs a service for the next boots. */
const service = (name: string, ...lines: string[]) => `
    echo 'systemctl disable ${name}; rm /etc/systemd/system/${name}.service' >>undo
    cat >/etc/systemd/system/${name}.service <<'END'
    ${["[Install]", "WantedBy=multi-user.target", ...lines].join("\n    ")}
    END
    systemctl --no-reload enable ${name}`;

test("an automount outlives failed accesses, and works when its server is back", async () => {
  await guest.sh(`
    serve_smb
    systemctl stop smbd
    stc-mount -A --key-file=password smb://alice@nas/My%20Media /mnt/x

    ${failOften("/mnt/x")}
    not touch /mnt/x/backup
    idle /mnt/x

    systemctl start smbd
    await smb_listens
    grep -x media /mnt/x/who
  `);
});

test("only the empty directory under a kept mount is made immutable, until --forget", async () => {
  await guest.sh(addToFstab("# kept"));
  await guest.sh(`
    image data.img
    mkdir -p /mnt/empty/daily /mnt/full /mnt/self
    touch /mnt/full/file
    stc-mount --persist data.img /mnt/empty
    touch /mnt/empty/file
    stc-mount --persist -o bind,noexec /mnt/self /mnt/self
    touch /mnt/self/file
  `);
  expect(await guest.sh("stc-mount --persist --tmpfs /mnt/full 2>&1")).toContain("takes writes: it holds files");

  await guest.sh(`
    stc-umount /mnt/empty /mnt/full
    not touch /mnt/empty/backup
    not touch /mnt/empty/daily/backup
    touch /mnt/full/other

    stc-mount /mnt/empty
    keep_busy /mnt/empty
    not stc-umount --forget /mnt/empty
    end_busy_processes
    umount /mnt/empty
    not touch /mnt/empty/backup

    stc-umount --forget /mnt/empty
    touch /mnt/empty/backup /mnt/empty/daily/backup
  `);
});

test("shares after a reboot without their server, and after one with it", async () => {
  await guest.sh(addToFstab("# kept"));
  await guest.sh(`
    serve_smb
    stc-mount --persist --key-file=password --owner=alice smb://alice@nas/My%20Media /mnt/plain
    stc-mount --persist -A --key-file=password smb://alice@nas/My%20Media/films /mnt/auto
    ${service("backup", "[Unit]", "After=remote-fs.target", "[Service]", "Type=oneshot", "ExecStart=touch /mnt/plain/backup /mnt/auto/backup")}
  `);

  await guest.reboot();

  expect(await guest.sh("systemctl show -P Result backup")).toBe("exit-code");
  await guest.sh(`
    systemctl is-active multi-user.target
    test -z "$(ls /mnt/plain)"
    ${failOften("/mnt/auto")}
    systemctl start smbd
    await smb_listens
    grep -x films /mnt/auto/who

    # A NAS is up before its client boots. Here it is the guest itself, so the network counts as up once it listens.
    ${service("nas", "WantedBy=network-online.target", "[Unit]", "Before=network-online.target", "[Service]", "Type=forking", "ExecStart=smbd --daemon", "ExecStartPost=sh -c 'until grep -q :01BD /proc/net/tcp; do sleep 0.2; done'")}
    echo 'systemctl stop nas' >>undo
  `);

  await guest.reboot();

  expect(await guest.sh("systemctl show -P Result backup")).toBe("success");
  await guest.sh(`
    ls media/backup media/films/backup
    stc-umount --forget /mnt/plain /mnt/auto
    touch /mnt/plain/free /mnt/auto/free
    test ! -e /etc/stc
    test ! -e /etc/systemd/system/mnt-auto.mount.d
  `);
});

test("at boot, services wait for a late disk and for a typed key, and a volume that stays locked stops nothing", async () => {
  await guest.sh(addToFstab("# kept"));
  const early = [
    "WantedBy=sysinit.target",
    "[Unit]",
    "DefaultDependencies=no",
    "After=systemd-udevd.service systemd-remount-fs.service",
    "[Service]",
  ];
  await guest.sh(`
    image late.img
    secret_vault vault.img
    stc-mount --persist $(loop late.img) /mnt/late
    stc-mount --persist -A --key-file=- vault.img /mnt/vault <key

    # systemd tries a typed passphrase on every volume that waits, so this one needs another.
    printf another >key
    truncate -s 32M unanswered.img
    luks unanswered.img inside
    stc-mount --persist --key-file=- -o x-systemd.device-timeout=30 unanswered.img /mnt/unanswered <key
    sed -i /unanswered/s/timeout=1min/timeout=30/ /etc/crypttab

    # A person who answers one question slowly, and notes whether a login prompt could have taken the console by then.
    cat >person <<'END'
    until question=$(grep -ls vault.img /run/systemd/ask-password/ask.*); do sleep 0.5; done
    sleep 20
    systemctl is-active basic.target >/work/basic
    printf secret | /usr/lib/systemd/systemd-reply-password 1 "$(sed -n s/^Socket=//p "$question")"
    END
    ${service("person", ...early, "ExecStart=sh /work/person")}
    ${service("disk", ...early, "ExecStart=sh -c 'sleep 10; losetup --find /work/late.img'")}
    ${service("backup", "[Service]", "Type=oneshot", "ExecStart=touch /mnt/late/backup /mnt/vault/backup")}
    echo "systemctl stop 'systemd-cryptsetup@*' mnt-vault.automount" >>undo
  `);

  await guest.reboot();

  expect(await guest.sh("cat basic")).toBe("inactive");
  await guest.sh(`
    systemctl is-active multi-user.target
    ls /mnt/late/backup /mnt/vault/backup
    not touch /mnt/unanswered/backup
  `);
});

test("a mount that needs the network or a service is never ordered before local-fs.target", async () => {
  await guest.sh(addToFstab("# kept"));
  await guest.sh(`
    serve_nfs
    stc-mount --persist nfs://nas/srv/backup /mnt/nfs
    image /mnt/nfs/data.img
    stc-mount --persist /mnt/nfs/data.img /mnt/image
    stc-mount --persist --tmpfs /mnt/image/in
    stc-mount --persist --tmpfs -o x-systemd.after=dbus.service /mnt/later
  `);

  const orders = await guest.sh(
    "awk '/x-stc/ { print $2, match($4, /before=[^,]*/) ? substr($4, RSTART, RLENGTH) : \"-\" }' /etc/fstab",
  );

  expect(orders.split("\n")).toEqual([
    "/mnt/nfs before=remote-fs.target",
    "/mnt/image before=remote-fs.target",
    "/mnt/image/in before=remote-fs.target",
    "/mnt/later -",
  ]);
  await guest.sh(`
    not grep -i cycle <(systemd-analyze verify --man=no --generators default.target 2>&1)
    stc-umount --forget -R /mnt/image /mnt/nfs /mnt/later
  `);
});

test("the same commands bring the lines of release 0.2.0 up to date", async () => {
  await guest.sh(addToFstab("# kept"));
  const commands = (folder: string) => `
    ${folder}/stc-mount --persist $(device_of data.img) /mnt/data
    ${folder}/stc-mount --persist -A auto.img /mnt/auto
    ${folder}/stc-mount --persist --key-file=- vault.img /mnt/vault <key
  `;
  await guest.sh(`
    image data.img
    image auto.img
    secret_vault vault.img
    loop data.img
  `);
  await guest.sh(commands("/share/releases/0.2.0/bin"));

  await guest.sh(commands("/usr/local/bin"));

  expect(await guest.sh("grep -c x-stc.persist /etc/fstab")).toBe("3");
  expect(await guest.sh("grep -c before=local-fs.target /etc/fstab")).toBe("2");
  expect(await guest.sh("cat /etc/crypttab")).toMatch(/ none luks,timeout=1min,x-stc.persist$/);
  expect(await guest.sh("show /mnt/auto StartLimitIntervalUSec")).toBe("0");
  await guest.sh(`
    stc-umount /mnt/data
    not touch /mnt/data/file
    stc-umount --forget /mnt/data /mnt/auto /mnt/vault
    not grep x-stc /etc/fstab /etc/crypttab
  `);
});
