import { unescapeOctal } from "../bytes.ts";
import { hint } from "../suggest.ts";
import { optionName, optionValue } from "../unit/mount-options.ts";
import { contentLines, fieldsOf, type Line, type Origin, type Problems } from "./text-file.ts";

export const CRYPTTAB = "/etc/crypttab";

export interface CrypttabEntry extends Origin {
  readonly name: string;
  /** A path or a tag. */
  readonly device: string;
  readonly key: string | undefined;
  /** The device whose file system holds the key, from the form KEY:DEVICE. */
  readonly keyDevice: string | undefined;
  /** In systemd's spelling. */
  readonly options: readonly string[];
}

const OPTIONS = `cipher discard hash header keyfile-offset keyfile-size keyfile-erase key-slot keyfile-timeout
  link-volume-key luks bitlk _netdev auto noauto nofail offset plain read-only same-cpu-crypt submit-from-crypt-cpus
  no-read-workqueue no-write-workqueue skip size sector-size swap tcrypt tcrypt-hidden tcrypt-keyfile tcrypt-system
  tcrypt-veracrypt veracrypt-pim timeout tmp tries headless verify password-cache password-echo pkcs11-uri
  token-timeout try-empty-password fixate-volume-key`.split(/\s+/);

/** The spellings of other distributions' crypttab. */
const ALIASES: Readonly<Record<string, string>> = {
  keyslot: "key-slot",
  readonly: "read-only",
  "allow-discards": "discard",
  tcrypthidden: "tcrypt-hidden",
  veracrypt: "tcrypt-veracrypt",
  "perf-same_cpu_crypt": "same-cpu-crypt",
  "perf-submit_from_crypt_cpus": "submit-from-crypt-cpus",
  "perf-no_read_workqueue": "no-read-workqueue",
  "perf-no_write_workqueue": "no-write-workqueue",
};

const NUMBERS = ["keyfile-offset", "keyfile-size", "key-slot", "offset", "skip", "size", "sector-size", "tries"];
const MAX_KEY_BITS = 4096;
const DEVICE = "(?:/dev/|(?:PART)?(?:UUID|LABEL)=).+";

/** device-mapper's limit, and the characters that udev keeps in the name of a link. */
export function isMappingName(name: string): boolean {
  return /^\w[\w#+.:=@-]{0,126}$/.test(name) && name !== "control";
}

/** See crypttab(5). */
export function parseCrypttab(text: string, file: string, problems: Problems): CrypttabEntry[] {
  const entries = new Map<string, CrypttabEntry>();
  for (const line of contentLines(text, file, problems)) {
    const entry = parseEntry(line, problems);
    const earlier = entry && entries.get(entry.name);
    if (earlier) problems.error(line, `${earlier.name} is already the name of line ${earlier.line}`);
    else if (entry) entries.set(entry.name, entry);
  }
  return [...entries.values()];
}

function parseEntry(line: Line, problems: Problems): CrypttabEntry | undefined {
  const [name = "", device, keyField = "none", optionField = "", ...rest] = fieldsOf(line).map(unescapeOctal);
  const refuse = (message: string): undefined => void problems.error(line, message);
  if (device === undefined || rest.length > 0)
    return refuse("a line has a name and a device, then at most a key and options");
  if (!isMappingName(name)) return refuse(`"${name}" cannot be the name of a mapping`);
  if (!/^(\/|(PART)?(UUID|LABEL)=.)/.test(device)) return refuse(`"${device}" is neither an absolute path nor a tag`);
  const [, key = keyField, keyDevice] = new RegExp(`^(.+?):(${DEVICE})$`).exec(keyField) ?? [];
  const hasKey = key !== "none" && key !== "-";
  if (hasKey && !keyDevice && !key.startsWith("/")) return refuse("the key must be an absolute path, or none");

  const options: string[] = [];
  // A comma inside a value has a backslash before it, which systemd-cryptsetup reads itself.
  for (const given of optionField.split(/(?<!\\),/).filter((option) => !["", "none", "-"].includes(option))) {
    const option = given.replace(/^[^=]+/, (word) => (Object.hasOwn(ALIASES, word) && ALIASES[word]) || word);
    const [word, value = ""] = [optionName(option), optionValue(option)];
    if (NUMBERS.includes(word) && !/^\d+$/.test(value)) return refuse(`${word}= needs a number`);
    if (word === "size" && (Number(value) % 8 !== 0 || Number(value) > MAX_KEY_BITS)) {
      return refuse("size= is the size of the key in bits, such as 256");
    }
    if (word === "header" && new RegExp(`:${DEVICE}$`).test(value)) {
      return refuse("stc does not mount a device for header=: give the header's path");
    }
    if (OPTIONS.includes(word) || /^(x-|tpm2-|fido2-)/.test(word)) options.push(option);
    else problems.warn(line, `the option ${word} is unknown, and has no effect${hint(word, OPTIONS)}`);
  }
  return { file: line.file, line: line.line, name, device, key: hasKey ? key : undefined, keyDevice, options };
}
