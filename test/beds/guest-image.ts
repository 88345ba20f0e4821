import { createHash } from "node:crypto";
import { copyFileSync, existsSync, mkdirSync, readdirSync, realpathSync, renameSync, rmSync } from "node:fs";
import { execa } from "execa";
import { quote } from "./bed.ts";
import { CACHE, ensurePrograms } from "./host.ts";

/** Debian's suites by the systemd that they have. */
export const SUITES = { bookworm: 252, trixie: 257, sid: 262 } as const;

export type Suite = keyof typeof SUITES;

const PACKAGES = `
  systemd systemd-sysv systemd-container udev dbus dbus-user-session libpam-systemd polkitd kmod
  linux-image-amd64 initramfs-tools qemu-guest-agent libstdc++6 openssh-server openssh-client
  e2fsprogs dosfstools exfatprogs ntfs-3g btrfs-progs xfsprogs squashfs-tools udftools genisoimage
  nfs-kernel-server sshfs mergerfs cifs-utils samba smbclient cryptsetup-bin mdadm lvm2 fdisk
  qemu-utils xz-utils zstd bzip2 zip unzip xorriso pkexec swtpm tpm2-tools nodejs attr jq openssl passwd procps`
  .trim()
  .split(/\s+/);

/** What newer suites have moved into packages of their own. */
const SPLIT_OFF = {
  bookworm: [],
  trixie: ["systemd-cryptsetup"],
  sid: ["systemd-cryptsetup", "bsdutils", "bsdextrautils"],
};

/** Packages that single tests install. Each lies in /usr/local/share/packages/NAME, with those that it lacks. */
const DOWNLOADED = ["cryptsetup-initramfs", "qemu-user-binfmt", "systemd-tests", "udisks2"];

/** Runs inside the new root. Servers are started by the tests that need them, which keeps the boot short. */
const CUSTOMIZE = `
  useradd --create-home --shell /bin/bash alice
  echo alice:wonder | chpasswd
  echo root:toor | chpasswd
  ssh-keygen -q -t ed25519 -N '' -f /root/.ssh/id_ed25519
  cp /root/.ssh/id_ed25519.pub /root/.ssh/authorized_keys
  echo "localhost $(cat /etc/ssh/ssh_host_ed25519_key.pub)" >/root/.ssh/known_hosts
  echo guest >/etc/hostname
  echo '127.0.0.1 localhost guest' >/etc/hosts
  printf '%s\\n' '/dev/vda / ext4 defaults 0 0' 'share /share 9p trans=virtio,ro,msize=512000 0 0' >/etc/fstab
  for unit in ssh nfs-server nfs-blkmap nfs-client.target rpcbind rpcbind.socket smbd nmbd samba-ad-dc e2scrub_reap; do
    systemctl disable $unit || true
  done
  rm -f /etc/systemd/system/timers.target.wants/* /etc/systemd/system/getty.target.wants/*
  systemctl mask serial-getty@ttyS0.service getty-static.service
  for name in ${DOWNLOADED.join(" ")}; do
    mkdir -p /usr/local/share/packages/$name/partial
    apt-get install -qy --download-only --no-install-recommends -o Dir::Cache::archives=/usr/local/share/packages/$name $name
  done`;

export function chosenSuite(): Suite {
  const suite = process.env.SUITE ?? "trixie";
  if (!(suite in SUITES)) throw new Error(`SUITE must be one of ${Object.keys(SUITES).join(", ")}`);
  return suite as Suite;
}

/** Gives the folder with the guest's kernel, initrd and disk. It is built once for each recipe. */
export async function guestImage(suite: Suite): Promise<string> {
  await ensurePrograms({ mmdebstrap: "mmdebstrap", mke2fs: "e2fsprogs" });
  const recipe = createHash("sha256")
    .update(`${PACKAGES}${SPLIT_OFF[suite]}${CUSTOMIZE}${process.version}`)
    .digest("hex")
    .slice(0, 12);
  const folder = `${CACHE}/guest-${suite}-${recipe}`;
  if (existsSync(folder)) return folder;

  console.error(`Building the ${suite} guest in ${folder}; this takes a few minutes, once`);
  const [work, root] = [`${folder}.part`, `${folder}.part/root`];
  await execa`rm -rf --one-file-system ${work}`;
  mkdirSync(work, { recursive: true });
  await bootstrap(suite, root, [
    "--variant=apt",
    `--include=${[...PACKAGES, ...SPLIT_OFF[suite]].join(",")}`,
    `--customize-hook=chroot "$1" sh -ec ${quote(CUSTOMIZE)}`,
  ]);
  copyFileSync(realpathSync(process.execPath), `${root}/usr/local/bin/node`);
  for (const [name, prefix] of Object.entries({ kernel: "vmlinuz-", initrd: "initrd.img-" })) {
    copyFileSync(
      `${root}/boot/${readdirSync(`${root}/boot`).find((file) => file.startsWith(prefix))}`,
      `${work}/${name}`,
    );
  }
  await execa`mke2fs -q -t ext4 -d ${root} ${work}/disk.img 8G`;
  rmSync(root, { recursive: true });
  renameSync(work, folder);
  return folder;
}

/**
 * Gives a folder with the files of Debian's package user-mode-linux and of the libraries that it needs. They come from
 * sid, since older kernels lack seccomp mode, without which system calls are several times slower.
 */
export async function userModeLinux(): Promise<string> {
  const folder = `${CACHE}/user-mode-linux`;
  if (existsSync(folder)) return folder;
  await ensurePrograms({ mmdebstrap: "mmdebstrap" });
  const work = `${folder}.${process.pid}`;
  mkdirSync(work, { recursive: true });
  await bootstrap("sid", work, ["--variant=extract", "--include=user-mode-linux"]);
  renameSync(work, folder);
  return folder;
}

async function bootstrap(suite: Suite, root: string, flags: readonly string[]): Promise<void> {
  const acceptOldLists = '--aptopt=Acquire::Check-Valid-Until "false"';
  await execa({ stdin: "ignore" })("mmdebstrap", [...flags, acceptOldLists, suite, root, await debianMirror()]);
}

async function debianMirror(): Promise<string> {
  const ask = () => execa("apt-get", ["indextargets", "--format", "$(REPO_URI)", "Label: Debian"]);
  const { stdout } = await ask();
  const [mirror] = (stdout || (await execa({ reject: false })`apt-get update`.then(ask)).stdout).split("\n");
  if (!mirror) throw new Error("apt's settings name no Debian mirror");
  return mirror;
}
