import { expect, test } from "vitest";
import { hasAddressPassword, hideAddressPassword } from "../../src/base/address-password.ts";
import { StcError } from "../../src/base/error.ts";
import { addressOf, mountSourceOf, namesShare, parseShare, shareKey } from "../../src/formats/share-address.ts";
import { asShareMount } from "../../src/operations/shares/options.ts";
import { passwordIn } from "../../src/operations/shares/passwords.ts";
import { awkwardText, damaged, fc, outcomes } from "../property.ts";

const read = (what, type = undefined) => parseShare(what, type);

test.each([
  ["smb://nas/My%20Media/100%", "//nas/My Media/100%", "cifs", "guest"],
  ["SMB://CORP;alice@[::1]:4455/c$", "//::1/c$", "cifs", "username=alice,domain=CORP,port=4455"],
  ["smb://alice@corp.example@nas:445/a", "//nas/a", "cifs", "username=alice@corp.example"],
  [String.raw`\\nas\My Media\films`, "//nas/My Media/films", "cifs", "guest"],
  ["//nas/50%25", "//nas/50%25", "cifs", "guest"],
  ["nfs://nas", "nas:/", "nfs", ""],
  ["nfs://[fe80::1%25eth0]:2050/a%20b", "[fe80::1%eth0]:/a b", "nfs", "port=2050"],
  ["sftp://me@host:2222/srv", "me@host:/srv", "fuse.sshfs", "BatchMode=yes,reconnect,ServerAliveInterval=15,port=2222"],
  ["ssh://host/~/dir", "host:dir", "fuse.sshfs", "BatchMode=yes,reconnect,ServerAliveInterval=15"],
  ["me@host:/dir", "me@host:/dir", "fuse.sshfs", "BatchMode=yes,reconnect,ServerAliveInterval=15"],
])("%s is mounted as %s", (address, what, type, options) => {
  const mount = asShareMount({ what: address, options: [] }, read(address)).options;

  expect([mount.what, mount.type, mount.options.join()]).toEqual([what, type, options]);
});

test.each([
  ["/dev/sda1", undefined],
  ["LABEL=me@home:1", undefined],
  ["host:dir", undefined],
  ["https://cloud/dav", "davfs"],
  ["fs:scratch", "storage"],
  ["remote:/", "fuse.rclone"],
])("%s with the type %s is no share of these", (what, type) => {
  expect(read(what, type)).toBeUndefined();
});

test.each([
  ["afp://nas/a", "the scheme afp:// is unknown"],
  ["smb:///a", "has no host"],
  ["smb://nas:70000/a", "its port"],
  ["ssh://-oProxyCommand=x/", "no name and no IP address"],
  ["smb://a%2Cuid=0@nas/a", "no mount option can hold"],
  ["smb://nas/a%0Ab", "control character"],
  ["nfs://me@nas/a", "NFS has no user"],
])("%s is refused", (what, cause) => {
  expect(() => read(what)).toThrow(cause);
});

test.each([
  ["smb://NAS./media/", "//nas/Media", true],
  ["nfs://[0:0::1]/srv//a", "[::1]:/srv/a/", true],
  ["nfs://nas/Srv", "nas:/srv", false],
  ["smb://bob@nas/a", "smb://alice@nas/a", false],
  ["smb://nas:4455/a", "//nas/a", false],
  ["sftp://host/dir", "me@host:/dir", true],
  ["sftp://host/dir", "me@host:dir", false],
])("whether %s names %s", (name, mounted, expected) => {
  expect(namesShare(read(name), read(mounted))).toBe(expected);
});

const printable = awkwardText.filter((text) => !/\p{Cc}/u.test(text));
const shares = fc.record({
  protocol: fc.constantFrom("smb", "ssh"),
  host: fc.constantFrom("nas", "10.0.0.1", "::1", "fe80::1%eth0"),
  port: fc.option(fc.integer({ min: 1, max: 65535 }), { nil: undefined }),
  user: fc.option(fc.constantFrom("alice", "Ann Lee", "a@corp", "é:/"), { nil: undefined }),
  path: printable.map((text) => `/s${text.replaceAll("\\", "")}`),
});

test("the address of a share, and the source for its helper, read as that share", () => {
  fc.assert(
    fc.property(shares, (share) => {
      expect(read(addressOf(share))).toEqual(share);
      expect(hasAddressPassword(addressOf(share))).toBe(false);
      if (share.protocol === "smb") expect(shareKey(read(mountSourceOf(share), "cifs"))).toBe(shareKey(share));
    }),
  );
});

test("a damaged address is read or refused, and nothing else", () => {
  const { accepted, refused } = outcomes(damaged(shares.map(addressOf)), read, StcError);

  expect(Math.min(accepted, refused)).toBeGreaterThan(20);
});

test("no part of a password in an address stays in a message", () => {
  const starts = fc.constantFrom(
    "smb://alice:",
    "smb://CORP;alice%",
    "//alice:",
    String.raw`\\alice:`,
    "curlftpfs#ftp://me:",
  );
  fc.assert(
    fc.property(starts, awkwardText, (start, password) => {
      const message = hideAddressPassword(`cannot mount ${start}Z${password}Z@nas/a at /mnt/x`);
      expect(message).toMatch(/^cannot mount [^Z]*:\(hidden\)@nas\/a at \/mnt\/x$/);
    }),
  );
});

test.each([
  ["as echo writes it", Buffer.from(" a,$ö \n")],
  ["without a newline", Buffer.from(" a,$ö ")],
  ["with a BOM and CRLF", Buffer.from("\ufeff a,$ö \r\n\r\n")],
  ["in UTF-16", Buffer.from("\ufeff a,$ö \r\n", "utf16le")],
])("a password %s keeps its spaces", (_how, bytes) => {
  expect(passwordIn(bytes).toString()).toBe(" a,$ö ");
});
