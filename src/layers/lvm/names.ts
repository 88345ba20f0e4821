/** The name of a logical volume in /dev/mapper. */
export function volumeMapping(group: string, name: string): string {
  return [group, name].map((part) => part.replaceAll("-", "--")).join("-");
}

export function splitMapping(mapping: string): [group: string, name: string] {
  const [, group = "", name = ""] = /^((?:[^-]|--)*)-((?:[^-]|--)*)/.exec(mapping) ?? [];
  return [group.replaceAll("--", "-"), name.replaceAll("--", "-")];
}
