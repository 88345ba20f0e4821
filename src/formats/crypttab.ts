import { unescapeOctal } from "../base/bytes.ts";
import { hint } from "../base/suggest.ts";
import { findOption, hasOption, optionName, optionValue } from "../systemd/unit/mount-options.ts";
import { type Origin, type Problems, type TableLine, tableLines } from "./text-file.ts";

export const CRYPTTAB = "/etc/crypttab";

export interface CrypttabEntry extends Origin {
  readonly name: string;
  /** A path or a tag. */
  readonly device: string;
  readonly key: string | undefined;
  /** The device whose file system holds the key, from the form KEY:DEVICE. */
  readonly keyDevice: string | undefined;
  /** The same for the header, from header=PATH:DEVICE. Among `options`, that has only its path. */
  readonly headerDevice: string | undefined;
  /** In systemd's spelling. */
  readonly options: readonly string[];
  /** Why stc can make no unit from the line. systemd may have made one all the same. */
  readonly error: string | undefined;
}

const OPTIONS = `cipher discard hash header keyfile-offset keyfile-size keyfile-erase key-slot keyfile-timeout
  link-volume-key luks bitlk _netdev auto noauto nofail offset plain read-only same-cpu-crypt submit-from-crypt-cpus
  no-read-workqueue no-write-workqueue skip size sector-size swap tcrypt tcrypt-hidden tcrypt-keyfile tcrypt-system
  tcrypt-veracrypt veracrypt-pim timeout tmp tries headless verify password-cache password-echo pkcs11-uri
  token-timeout try-empty-password fixate-volume-key fail`.split(/\s+/);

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
const FIELDS = "a line has a name and a device, then at most a key and options";
const MAX_KEY_BITS = 4096;
const DEVICE = "(?:/dev/|(?:PART)?(?:UUID|LABEL)=).+";

/** device-mapper's limit, and the characters that udev keeps in the name of a link. */
export function isMappingName(name: string): boolean {
  return /^\w[\w#+.:=@-]{0,126}$/.test(name) && name !== "control";
}

/**
 * Reads the lines as leniently as systemd does. `problems` gets all that is wrong, also what does not keep a volume from
 * being opened. See crypttab(5).
 */
export function parseCrypttab(text: string, file: string, problems: Problems): CrypttabEntry[] {
  const entries = new Map<string, CrypttabEntry>();
  for (const line of tableLines(text, file)) {
    const entry = parseEntry(line, problems);
    const earlier = entries.get(entry.name);
    if (earlier) problems.error(line, `${earlier.name} is already the name of line ${earlier.line}`);
    else if (entry.error) problems.error(line, entry.error);
    if (!earlier && entry.device !== "") entries.set(entry.name, entry);
  }
  return [...entries.values()];
}

function parseEntry(line: TableLine, problems: Problems): CrypttabEntry {
  const [name = "", device = "", keyField = "none", optionField = "", ...rest] = line.fields.map(unescapeOctal);
  // A comma inside a value has a backslash before it, which systemd-cryptsetup reads itself.
  const given = optionField
    .split(/(?<!\\),/)
    .filter((option) => !["", "none", "-"].includes(option))
    .map((option) => option.replace(/^[^=]+/, (word) => (Object.hasOwn(ALIASES, word) && ALIASES[word]) || word));
  const [key, keyDevice] = splitDevice(keyField);
  const [, headerDevice] = splitDevice(findOption(given, "header") ?? "");
  const options = given.map((option) => (option.startsWith("header=") ? splitDevice(option)[0] : option));
  const hasKey = keyDevice !== undefined || key.startsWith("/");
  const error = line.flaw ?? findError(name, device, options);

  if (!error) {
    if (rest.length > 0) problems.error(line, FIELDS);
    // Debian hands the third field to the keyscript, which gives it a meaning of its own.
    if (!hasKey && key !== "none" && key !== "-" && !hasOption(options, "keyscript"))
      problems.error(line, "the key must be an absolute path, or none");
    for (const option of options) {
      const [word, mistake] = [optionName(option), findMistake(option)];
      if (mistake) problems.error(line, mistake);
      else if (!OPTIONS.includes(word) && !/^(x-|tpm2-|fido2-)/.test(word))
        problems.warn(line, `the option ${word} is unknown, and has no effect${hint(word, OPTIONS)}`);
    }
  }
  return {
    file: line.file,
    line: line.line,
    name,
    device,
    key: hasKey ? key : undefined,
    keyDevice,
    headerDevice,
    options,
    error,
  };
}

/** Takes PATH:DEVICE apart. */
function splitDevice(text: string): [path: string, device: string | undefined] {
  const [, path = text, device] = new RegExp(`^(.+?):(${DEVICE})$`).exec(text) ?? [];
  return [path, device];
}

function findError(name: string, device: string, options: readonly string[]): string | undefined {
  if (device === "") return FIELDS;
  if (!isMappingName(name)) return `"${name}" cannot be the name of a mapping`;
  if (!/^(\/|(PART)?(UUID|LABEL)=.)/.test(device)) return `"${device}" is neither an absolute path nor a tag`;
  if (hasOption(options, "swap") && hasOption(options, "tmp")) return "swap and tmp exclude each other";
  // Without a header to go by, leaving one of these out would open, or format, other data than was meant.
  const layout = hasOption(options, "luks") ? [] : options.filter((option) => /^(offset|skip|size)(=|$)/.test(option));
  return layout.map(findMistake).find(Boolean);
}

function findMistake(option: string): string | undefined {
  const [word, value = ""] = [optionName(option), optionValue(option)];
  if (NUMBERS.includes(word) && !/^\d+$/.test(value)) return `${word}= needs a number`;
  return word === "size" && Number(value) <= MAX_KEY_BITS && Number(value) % 8 !== 0
    ? "size= is the size of the key in bits, such as 256"
    : undefined;
}

/** Void's size= counts the sectors of a plain volume, and systemd's the bits of its key. No key has that many. */
export function sectorCount(option: string): string | undefined {
  return optionName(option) === "size" && Number(optionValue(option)) > MAX_KEY_BITS ? optionValue(option) : undefined;
}
