// What begin_sequence in test/guest/shell/sequences.sh sets up.

export const PLACES = ["/mnt/a", "/mnt/a/in", "/mnt/b"];

export interface Source {
  /** How a state names it. For a disk, that is the file in /work which holds its bytes. */
  readonly name: string;
  readonly kind: "disk" | "bind" | "tmpfs" | "share";
  /** How a command names it. */
  readonly path: string;
  /** The start of its UUIDs. */
  readonly uuid?: string;
  readonly isEncrypted?: boolean;
  /** The file in /work that holds its external journal, which a command gives with --member. */
  readonly member?: string;
}

export const SOURCES: readonly Source[] = [
  { name: "clean.img", kind: "disk", path: "/dev/loop41", uuid: "11111111" },
  { name: "tmpfs", kind: "tmpfs", path: "tmpfs" },
  { name: "dirty.img", kind: "disk", path: "/dev/loop42", uuid: "22222222" },
  { name: "photos.img", kind: "disk", path: "/work/photos.img", uuid: "33333333" },
  { name: "folder", kind: "bind", path: "/work/folder" },
  { name: "vault.img", kind: "disk", path: "/dev/loop44", uuid: "44444444", isEncrypted: true },
  { name: "safe.img", kind: "disk", path: "/work/safe.img", uuid: "55555555", isEncrypted: true },
  { name: "pair.img", kind: "disk", path: "/work/pair.img", uuid: "66666666", member: "journal.img" },
  { name: "cifs", kind: "share", path: "//127.0.0.1/files" },
];

export const DISKS = SOURCES.filter(({ kind }) => kind === "disk");

/** Those that mount(8) can mount with nothing but their path. */
export const PLAIN_SOURCES = SOURCES.filter(
  ({ kind, isEncrypted, member }) => kind !== "share" && !isEncrypted && !member,
);

/** An option that belongs to the file system and not to one mount of it, spelt as the kernel shows it. */
export const OWN_OPTION = { disk: "commit=7", tmpfs: "size=2048k", bind: undefined, share: undefined };

/** The options that sequences ask for. No mount has one of them unless someone has asked. */
export const OPTIONS = ["ro", "noexec", OWN_OPTION.disk, OWN_OPTION.tmpfs];

/** The ways in which commands name the share. Its user's password is the key of the encrypted disks. */
export const ADDRESSES = [
  "smb://alice@127.0.0.1/files",
  "cifs://alice@127.0.0.1:445/files/",
  "//alice@127.0.0.1/files",
];

/** Where a sequence may put a virtual machine's image, to mount it from a disk that is mounted itself. */
export const INNER_IMAGE = "/mnt/a/inner.qcow2";

/** The mapping that a sequence may open with cryptsetup. */
export const FOREIGN_MAPPING = "by-hand";

/** The name of the source that a line of a table or the text of a unit refers to. */
export function sourceIn(text: string): string | undefined {
  if (text.includes(`/dev/mapper/${FOREIGN_MAPPING}`)) return "vault.img";
  if (ADDRESSES.some((address) => text.includes(address))) return "cifs";
  return SOURCES.find(({ path, uuid }) => text.includes(path) || (uuid && text.includes(uuid)))?.name;
}

export function isAtOrBelow(path: string, place: string): boolean {
  return `${path}/`.startsWith(`${place}/`);
}

/** As systemd-escape --path gives it, for the plain paths of this world. */
export function unitStem(place: string): string {
  return place.slice(1).replaceAll("/", "-");
}
