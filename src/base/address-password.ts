/**
 * What follows the user's name in scheme://USER:PASSWORD@HOST, or in smbclient's USER%PASSWORD. A password may hold
 * "/" and "@", so it reaches to the last "@". A port, an IPv6 address and a percent escape are no password.
 */
const PASSWORD =
  /((?:^|[\s:#])(?:\/\/|\\\\)[^\s/\\@:[]*?)(?::(?!\d+[/\\]|[\da-f]*:[\da-f:.]*[/\\])|%(?![\da-f]{2})).+@/is;

export function hasAddressPassword(what: string): boolean {
  return PASSWORD.test(what);
}

/** For any text that repeats what the user has typed. */
export function hideAddressPassword(text: string): string {
  return text.replace(PASSWORD, "$1:(hidden)@");
}
