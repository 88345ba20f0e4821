import { expect, test } from "vitest";
import { quote } from "../beds/bed.ts";
import { libraryProgram } from "../beds/library.ts";
import { addToFstab, guest } from "./guest.ts";

// Real Samba, NFS and ssh servers on the guest's loopback. away.test.ts has the outages and the reboots.

const MEDIA = "smb://alice@nas/My%20Media";

test("every spelling of an SMB share is one share, for mounting twice, status and unmounting", async () => {
  await guest.sh("serve_smb");

  const said = await guest.sh(`stc-mount --key-file=password --owner=alice ${MEDIA} 2>&1`);

  expect(said).toMatch(/the password is in \/run\/stc\/keys\/smb-\w+, for root alone, until the unmount/);
  await guest.sh(`
    runuser -u alice touch $MEDIA/My_Media/mine
    test $(stat -c %U:%a /run/stc/keys/*) = root:600
    password_is_nowhere /run/systemd /run/mount /etc /proc/mounts
  `);
  for (const spelling of [String.raw`-o username=alice '\\NAS\my media\'`, "'cifs://alice@nas:445/My Media/'"])
    expect(await guest.json(`stc-mount --json=short --owner=alice ${spelling}`)).toMatchObject({ changed: false });
  expect(await guest.sh("stc status 'smb://nas/my media'")).toContain("/run/media/system/My_Media");
  expect(await guest.json("stc-umount --json=short smb://bob@nas/My%20Media")).toMatchObject([{ changed: false }]);
  await guest.sh(`
    stc-umount '//NAS/My Media'
    closed
    stc-umount ${MEDIA}

    stc-mount smb://nas/public /mnt/x
    stc-umount smb://localhost/public
    closed
  `);
  expect(await guest.run("stc status smb://nas/public")).toMatchObject({ status: 3 });
});

test("a user mounts a share by its line of fstab, and root one whose name is also a directory", async () => {
  await guest.sh(addToFstab("nas:/srv/backup /mnt/x nfs user,noauto"));
  await guest.sh(`
    serve_nfs
    mkdir /mnt/x
    runuser -u alice -- stc-mount nas:/srv/backup
    grep -x backup /mnt/x/who
    runuser -u alice -- stc-umount nfs://nas/srv/backup
    not mounted /mnt/x

    mkdir /mnt/public
    stc-mount --dry-run //mnt/public /mnt/public | grep Type=cifs
  `);
});

test("addresses with a domain, a port, IPv6, a directory and a dollar sign", async () => {
  await guest.sh(`
    serve_smb
    serve_nfs
    serve_ssh
    printf '%s\\r\\n' "$NAS_PASSWORD" | iconv -f UTF-8 -t UTF-16 >notepad.txt

    stc-mount --key-file=notepad.txt 'smb://WORKGROUP;alice@[::1]:4455/c$/films' /mnt/a
    stc-mount smb://nas/public /mnt/b
    stc-mount 'nfs://[::1]/srv/backup/a%20b' /mnt/c
    stc-mount --owner=alice sftp://root@localhost/work/files /mnt/d
    stc-mount root@localhost:../work/public /mnt/e
  `);

  expect(await guest.sh("runuser -u alice cat /mnt/{a,b,c,d}/who")).toBe("films\npublic\na b\nfiles");
  expect(await guest.json("stc-mount --json=short '[0::1]:/srv/backup/a b/' /mnt/c")).toMatchObject({ changed: false });
  await guest.sh(`
    stc-umount 'smb://[::1]:4455/C$/films' '\\\\nas\\public' '[::1]:/srv/backup/a b' root@localhost:/work/files
    stc-umount 'ssh://localhost/~/../work/public'
    closed
  `);
});

test("a password is asked for again after a wrong one, on a terminal and by the library", async () => {
  await guest.sh("serve_smb");

  const screen = await guest.sh(`answer_prompts Password 'stc-mount -A ${MEDIA} /mnt/x' guess "$NAS_PASSWORD"`);

  expect(screen).toMatch(/Password for alice on nas:[\s\S]*the password is wrong[\s\S]*Armed/);
  await guest.sh(`
    grep -x media /mnt/x/who
    stc-umount /mnt/x
    closed
  `);
  const askSecret = `({ attempt, name, device }) => (log([attempt, name, device]), "guess")`;
  const program = `await stc.mount({ what: "${MEDIA}", where: "/mnt/x" }).catch(({ code }) => log(code));`;
  const logged = await guest.sh(libraryProgram("/usr/local", `{ askSecret: ${askSecret} }`, program));
  expect(logged.split("\n").map((line) => JSON.parse(line))).toEqual([
    ...[1, 2, 3].map((attempt) => [attempt, "alice", MEDIA]),
    "wrong-key",
  ]);
  await guest.sh("closed");
});

test("a stray space in a password file is pointed out once the server has refused the password", async () => {
  await guest.sh(`
    serve_smb
    printf '%s \\n' "$NAS_PASSWORD" >spaced
  `);

  const message = await guest.refused(`stc-mount --key-file=spaced ${MEDIA} /mnt/x`);

  expect(message).toContain("the password in spaced begins or ends with a space");
  expect(message).toContain("has refused the user name or the password");
  await guest.sh("closed");
});

test("--persist keeps the password until --forget, in a file for each mount, and changes it only to one that works", async () => {
  await guest.sh(addToFstab("# kept"));
  await guest.sh(`
    serve_smb
    cp /etc/fstab fstab.before
    stc-mount --dry-run --persist ${MEDIA} /mnt/x | sed -n 's/^# + //p' >planned
    test ! -e /etc/stc

    stc-mount --persist --key-file=- ${MEDIA} /mnt/x <password
    tail -n 1 /etc/fstab | cmp planned -
    stc verify 2>warnings
    not grep credentials warnings
    stc-mount --persist --key-file=password ${MEDIA} /mnt/y
    test "$(stat -c %U:%a /etc/stc/credentials/*)" = $'root:600\\nroot:600'
    stc-umount --forget /mnt/y
    stc-umount /mnt/x
    closed
    systemctl start mnt-x.mount
    cksum /etc/stc/credentials/* >kept
  `);
  expect(await guest.json(`stc-mount --json=short --persist ${MEDIA} /mnt/x`)).toMatchObject({ changed: false });

  const change = (password: string) => `echo ${password} | stc-mount --persist --key-file=- ${MEDIA} /mnt/x`;
  expect(await guest.refused(change("guess"))).toContain("has refused the user name or the password of alice");
  await guest.sh(`
    cksum /etc/stc/credentials/* | cmp kept -
    set_smb_password new
    ${change("new")}
    systemctl restart mnt-x.mount
    grep -x media /mnt/x/who

    stc-umount --forget ${MEDIA}
    cmp fstab.before /etc/fstab
    password_is_nowhere /etc /run/stc
    test ! -e /etc/stc
    closed
  `);
});

/** The code that the library gives for a mount, and then the text of its error. */
async function failures(requests: object[]) {
  const program = `
    for (const request of ${JSON.stringify(requests)}) {
      const { code, message, details, remedy } = await stc.mount({ where: "/mnt/x", ...request }).catch((error) => error);
      log([code, message, ...details, remedy].join(" | "));
    }`;
  const logged = await guest.sh(libraryProgram("/usr/local", "{}", program));
  return logged.split("\n").map((line) => JSON.parse(line));
}

const like = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));

test("each cause for which an SMB share fails has its own message, remedy and code", async () => {
  await guest.sh(addToFstab("# kept"));
  await guest.sh(`
    serve_smb
    echo guess >wrong
  `);
  const keyFile = "/work/password";

  const found = await failures([
    { what: MEDIA, keyFile: "/work/wrong", persist: true, automount: true },
    { what: MEDIA },
    { what: "smb://nas/My Media" },
    { what: "smb://alice@nas/private", keyFile },
    { what: "smb://alice@nas/Music", keyFile },
    { what: `${MEDIA}/music`, keyFile },
    { what: "smb://nas.invalid/public" },
    { what: "smb://nas:4456/public" },
    { what: "smb://nas/public", options: "vers=1.0" },
    { what: "afp://nas/public" },
  ]);

  expect(found).toEqual(
    like(
      /^wrong-key .* has refused the user name or the password of alice/,
      /^no-key .* cannot prompt for the password of alice.*--key-file/,
      /^no-key .* lets no guest in.*smb:\/\/USER@nas/,
      /^permission-denied .* does not let alice mount \/private/,
      /^not-found .* has no share Music \| smb:\/\/alice@nas\/My%20Media \| /,
      /^not-found .* has no directory \/My Media\/music/,
      /^unknown-host .* the name nas.invalid does not resolve/,
      /^unreachable .* does not answer on port 4456/,
      /^wrong-version .* speaks another version.*vers=/,
      /^invalid-argument .* the scheme afp:\/\/ is unknown/,
    ),
  );
  await guest.sh(`
    closed
    not grep cifs /etc/fstab
    test ! -e /etc/stc
  `);
});

test("each cause for which NFS or ssh fails, and a missing helper", async () => {
  await guest.sh(`
    serve_nfs
    serve_ssh
  `);

  const found = await failures([
    { what: "nfs://nas/srv/other" },
    { what: "nas:/srv/backup/other" },
    { what: "nfs://nas.invalid/srv" },
    { what: "nfs://nas:2050/srv/backup" },
    { what: "nfs://nas/srv/backup", options: "vers=2" },
    { what: "root@nas:/work" },
    { what: "alice@localhost:" },
    { what: "root@localhost:/other" },
    { what: "sftp://root@localhost:23/" },
    { what: "sftp://root@nas.invalid/" },
  ]);
  await guest.sh(`
    mkdir helpers
    mv /usr/sbin/mount.{nfs,cifs} /usr/bin/sshfs helpers
    echo 'mv /work/helpers/sshfs /usr/bin; mv /work/helpers/* /usr/sbin' >>undo
  `);
  const withoutHelpers = await failures([
    { what: MEDIA },
    { what: "nfs://nas/srv/backup" },
    { what: "root@localhost:" },
  ]);

  expect([...found, ...withoutHelpers]).toEqual(
    like(
      /^not-found .* has no export \/srv\/other \| nfs:\/\/nas\/srv\/backup \| /,
      /^not-found .* has no directory \/srv\/backup\/other/,
      /^unknown-host /,
      /^unreachable .* port 2050/,
      /^wrong-version .*vers=3/,
      /^untrusted .* does not know the host key of nas .* run as root: ssh root@nas true$/,
      /^wrong-key .* no ssh key for alice.*ssh-copy-id alice@localhost$/,
      /^not-found .* has no directory \/other/,
      /^unreachable .* port 23/,
      /^unknown-host /,
      /^not-installed .* cifs-utils/,
      /^not-installed .* nfs-common/,
      /^not-installed .* package sshfs/,
    ),
  );
  await guest.sh("closed");
});

test("a password in an address is refused by every command, and not repeated", async () => {
  const address = quote("smb://alice:se/cr@t word@nas/Media");

  for (const command of ["stc-mount", "stc-mount --persist", "stc-mount --list", "stc-umount --forget", "stc status"]) {
    const { status, stdout, stderr } = await guest.run(`${command} --json=short ${address}`);
    expect(status, command).toBe(command === "stc status" ? 4 : 1);
    expect(stderr, command).toContain("smb://alice:(hidden)@nas/Media");
    expect(stdout + stderr, command).not.toMatch(/se\/cr|t word/);
  }
});

test("--list shows the shares of a server, with addresses that mount", async () => {
  await guest.sh(`
    serve_smb
    serve_nfs
    stc-mount nfs://nas/srv/backup
  `);

  const shares = await guest.json("stc-mount --list --json=short --key-file=password smb://alice@nas");

  expect(shares[0]).toEqual({
    address: MEDIA,
    name: "My Media",
    type: "cifs",
    comment: "Films and music",
    mountpoints: [],
  });
  expect(await guest.sh("stc-mount --list smb://nas")).toContain("smb://nas/public");
  expect(await guest.sh("stc-mount --list nfs://nas")).toMatch(
    /^nfs:\/\/nas\/srv\/backup .* \/run\/media\/system\/backup$/m,
  );
  expect(await guest.refused("echo guess | stc-mount --list --key-file=- smb://alice@nas")).toContain("has refused");
  expect(await guest.refused("stc-mount --list smb://nas:4456")).toContain("does not answer");
});
