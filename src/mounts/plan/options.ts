import { hasAddressPassword } from "../../base/address-password.ts";
import { StcError } from "../../base/error.ts";
import { fileSystem, noReplayOptions } from "../../systemd/unit/file-systems.ts";
import { findOption, hasOption, isPassword, splitOptions, unlessGiven } from "../../systemd/unit/mount-options.ts";
import { mountsReadOnly } from "./protection.ts";
import type { MountFacts, MountRequest } from "./request.ts";

/** Options=: our defaults for the source, each only where the user has not spoken, and then the user's own. */
export function planOptions(request: MountRequest, facts: MountFacts, warnings: string[]): string[] {
  refuseAddressPassword(facts.what);
  if (request.fromFstab) return [...refusePasswords(request.options), ...ownerOptions(facts, request.options)];
  const asked = request.options.length > 0 ? request.options : splitOptions(facts.udevOptions ?? "");
  const given = request.fitOptions?.(facts.type, asked) ?? asked;
  const defaults: string[] = [];
  const prefer = (option: string, ...rivals: string[]): void =>
    void defaults.push(...unlessGiven(given, option, ...rivals));

  if (facts.external || mountsReadOnly(request) || request.tmpfs) {
    prefer("nosuid", "suid");
    prefer("nodev", "dev");
  }
  if (request.tmpfs) {
    prefer(`mode=0${(0o777 & ~(facts.umask ?? 0o022)).toString(8)}`);
    // systemd-mount's limits, without which a tmpfs may take half of the memory.
    prefer("size=10%", "nr_blocks");
    prefer("nr_inodes=400k");
  }
  // mount(8) sets up a loop device unasked only for a type that blkid has a name for, which ntfs3 is not.
  if (facts.kind === "image" && facts.type !== facts.signature?.type) prefer("loop");
  // Many kernels default to ASCII, and show other names as question marks.
  if (facts.type === "vfat") prefer("utf8", "iocharset");

  if (request.defaultOwner && fileSystem(facts.type)?.ownable) {
    prefer(`uid=${request.defaultOwner.uid}`);
    prefer(`gid=${request.defaultOwner.gid}`);
    // ntfs-3g would let every user write.
    if (facts.type === "ntfs") prefer("umask=022", "fmask", "dmask");
  }
  if (facts.throwAway && facts.type === "xfs") prefer("nouuid");

  // These discard a hibernated Windows, and mount what it has left unclean. In a snapshot that loses nothing.
  if (request.protection === "writable-snapshot" && facts.type === "ntfs") prefer("remove_hiberfile");
  if (request.protection === "writable-snapshot" && facts.type === "ntfs3") prefer("force");
  if (facts.readOnly) {
    if (findOption(given, "ro", "rw") === "rw")
      throw new StcError("invalid-argument", "it is write-protected, and -o rw was given");
    prefer("ro");
    if (mountsReadOnly(request)) for (const option of noReplayOptions(facts.type)) prefer(option);
    if (
      mountsReadOnly(request) &&
      /^ext[34]$/.test(facts.type ?? "") &&
      (facts.needsRecovery === undefined || (facts.hasExternalJournal && !facts.needsRecovery))
    )
      prefer("noload");
    if (facts.needsRecovery && !hasOption(given, "noload", "norecovery")) {
      defaults.push("noload");
      warnings.push(
        `${facts.what} was not unmounted cleanly, and its journal is not replayed since it is read-only: recent changes may be missing`,
      );
    }
  }
  // fail only takes nofail back, and the kernel would refuse it.
  const dropped = ["fail", ...(findOption(given, "nofail", "fail") === "fail" ? ["nofail"] : [])];
  const own = refusePasswords(given).filter((option) => !dropped.includes(option));
  return [...defaults, ...own, ...ownerOptions(facts, given)];
}

function ownerOptions({ owner, type, kind }: MountFacts, given: readonly string[]): string[] {
  if (!owner) return [];
  const known = fileSystem(type);
  if (kind === "bind" || (known && !known.ownable)) {
    throw new StcError(
      "invalid-argument",
      `--owner does not work on ${kind === "bind" ? "a bind mount" : type}, where each file has its own owner`,
      {
        remedy: "Use --map-owner, which changes no owner on the disk.",
      },
    );
  }
  if (hasOption(given, "uid")) throw new StcError("invalid-argument", "--owner and -o uid= contradict each other");
  return [`uid=${owner.uid}`, ...unlessGiven(given, `gid=${owner.gid}`)];
}

function refusePasswords(given: readonly string[]): readonly string[] {
  if (given.some(isPassword)) {
    throw new StcError(
      "invalid-argument",
      "a password among the options would be readable by every user, as all of a unit is",
      {
        remedy:
          "For SMB, leave it out to be asked, or give --key-file or -o credentials=. For ceph, use -o secretfile=.",
      },
    );
  }
  return given;
}

export function refuseAddressPassword(what: string): void {
  if (!hasAddressPassword(what)) return;
  throw new StcError(
    "invalid-argument",
    "the password in its address would be readable by every user, as all of a unit is",
    { remedy: "Leave it out, and type it when you are asked or give it with --key-file." },
  );
}
