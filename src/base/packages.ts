import { existsSync, readFileSync } from "node:fs";

/** By ID or ID_LIKE in os-release(5). The code names packages as Debian does. */
const FAMILIES = ["debian", "fedora", "arch", "suse"];

/** From each distribution's own packaging. "-" marks a name that is not known. */
const NAMES = `
  debian              fedora            arch                     suse
  bzip2               bzip2             bzip2                    bzip2
  cifs-utils          cifs-utils        cifs-utils               cifs-utils
  cryptsetup-bin      cryptsetup        cryptsetup               cryptsetup
  davfs2              davfs2            -                        davfs2
  dmsetup             device-mapper     device-mapper            device-mapper
  e2fsprogs           e2fsprogs         e2fsprogs                e2fsprogs
  eject               util-linux        util-linux               util-linux
  lvm2                lvm2              lvm2                     lvm2
  mdadm               mdadm             mdadm                    mdadm
  nfs-common          nfs-utils         nfs-utils                nfs-client
  ntfs-3g             ntfs-3g           ntfs-3g                  ntfs-3g
  openssh-client      openssh-clients   openssh                  openssh-clients
  polkitd             polkit            polkit                   polkit
  qemu-user-static    qemu-user-static  qemu-user-static-binfmt  qemu-linux-user
  qemu-utils          qemu-img          qemu-img                 qemu-img
  smbclient           samba-client      smbclient                samba-client
  sshfs               fuse-sshfs        sshfs                    sshfs
  unzip               unzip             unzip                    unzip
  xz-utils            xz                xz                       xz
  zstd                zstd              zstd                     zstd`;

/** Says how to get a program that Debian has in the package `debianName`. */
export function installRemedy(program: string, debianName: string | undefined, osRelease = readOsRelease()): string {
  const ids = [...osRelease.matchAll(/^\s*ID(?:_LIKE)?=(.*)$/gm)].flatMap(
    ([, value = ""]) => value.match(/\w+/g) ?? [],
  );
  const column = FAMILIES.findIndex((family) => ids.includes(family));
  const row = NAMES.split("\n")
    .map((line) => line.trim().split(/ +/))
    .find(([name]) => name === debianName);
  const name = column === 0 ? debianName : row?.[column];
  return name === undefined || name === "-" ? `Install ${program}.` : `Install the package ${name}.`;
}

function readOsRelease(): string {
  const path = ["/etc/os-release", "/usr/lib/os-release"].find((one) => existsSync(one));
  return path === undefined ? "" : readFileSync(path, "utf8");
}
