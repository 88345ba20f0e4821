import { INFINITY, parseTimeSpan } from "./time-span.ts";
import { type Converter, expected, parseInteger, parseSize, string, typed } from "./values.ts";
import { splitWords } from "./words.ts";

// The settings of systemd.exec(5) and systemd.resource-control(5) whose form on the bus is not that of their text.

const CAPABILITIES = `CHOWN DAC_OVERRIDE DAC_READ_SEARCH FOWNER FSETID KILL SETGID SETUID SETPCAP LINUX_IMMUTABLE
  NET_BIND_SERVICE NET_BROADCAST NET_ADMIN NET_RAW IPC_LOCK IPC_OWNER SYS_MODULE SYS_RAWIO SYS_CHROOT SYS_PTRACE
  SYS_PACCT SYS_ADMIN SYS_BOOT SYS_NICE SYS_RESOURCE SYS_TIME SYS_TTY_CONFIG MKNOD LEASE AUDIT_WRITE AUDIT_CONTROL
  SETFCAP MAC_OVERRIDE MAC_ADMIN SYSLOG WAKE_ALARM BLOCK_SUSPEND AUDIT_READ PERFMON BPF CHECKPOINT_RESTORE`;

const parseWeight = (text: string): bigint => (text === "" ? INFINITY : BigInt(parseInteger(text, 1, 10_000)));

export const weight: Converter = (name, text) =>
  typed("t", () => (text === "idle" && name.includes("CPU") ? 0n : parseWeight(text)))(name, text);

/** An amount, or a share of what the machine has. */
export const amount: Converter = (name, text) => {
  if (text.endsWith("%")) {
    const share = parsePercent(text) / 100;
    if (share > 1) expected(text, "a percentage up to 100%");
    return [{ name: `${name}Scale`, signature: "u", value: Math.round(share * (2 ** 32 - 1)) }];
  }
  const unset = /(Min|Low)$/.test(name) ? 0n : INFINITY;
  return [{ name, signature: "t", value: text === "" ? unset : parseSize(text) }];
};

export const cpuQuota = typed(
  "t",
  (text) => (text === "" ? INFINITY : BigInt(Math.round(parsePercent(text) * 10_000))),
  "CPUQuotaPerSecUSec",
);

/** "0-3,8" as a bit mask. */
export const cpuSet = typed("ay", (text) => {
  const mask: number[] = [];
  for (const range of text.split(/[\s,]+/).filter(Boolean)) {
    const [first = 0, last = first, ...rest] = range.split("-").map((number) => parseInteger(number, 0, 8191));
    if (last < first || rest.length > 0) expected(range, "a range of CPUs");
    for (let cpu = first; cpu <= last; cpu++) mask[cpu >> 3] = (mask[cpu >> 3] ?? 0) | (1 << (cpu % 8));
  }
  return Buffer.from(Array.from(mask, (byte) => byte ?? 0));
});

/** "SOFT:HARD", or one value for both. */
export const resourceLimit: Converter = (name, text) => {
  const parse = (part: string): bigint => {
    if (part === "infinity") return INFINITY;
    if (name === "LimitCPU") return (parseTimeSpan(part) + 999_999n) / 1_000_000n;
    if (name === "LimitRTTIME" && !/^\d+$/.test(part)) return parseTimeSpan(part);
    if (name === "LimitNICE" && /^[-+]/.test(part)) return BigInt(20 - parseInteger(part, -20, 19));
    return parseSize(part);
  };
  const [soft = 0n, hard = soft, ...rest] = text.split(":").map(parse);
  if (soft > hard || rest.length > 0) expected(text, "a limit, or a soft limit and a higher hard one");
  return [
    { name, signature: "t", value: hard },
    { name: `${name}Soft`, signature: "t", value: soft },
  ];
};

export const deviceRate = perDevice("a(st)", (text) => parseSize(text, 1000n));
export const deviceWeight = perDevice("a(st)", (text) => BigInt(parseInteger(text, 1, 10_000)));
export const deviceAccess = perDevice("a(ss)", (text) =>
  /^[rwm]*$/.test(text) ? text : expected(text, "of r, w and m"),
);

export const environment = typed("as", (text) =>
  splitWords(text).map((word) => (/^[A-Za-z_]\w*=/.test(word) ? word : expected(word, "of the form NAME=VALUE"))),
);

export const environmentFile = typed(
  "a(sb)",
  (text) => (text === "" ? [] : [[text.replace(/^-/, ""), text.startsWith("-")]]),
  "EnvironmentFiles",
);

export const credential = typed("a(ss)", (text) => {
  const [, id, path] = /^([^:]+)(?::(.*))?$/s.exec(text) ?? [];
  return id === undefined ? [] : [[id, path || id]];
});

export const standardStream: Converter = (name, text) => {
  const suffixes = { file: "File", append: "FileToAppend", truncate: "FileToTruncate", fd: "FileDescriptorName" };
  const [prefix, suffix] = Object.entries(suffixes).find(([kind]) => text.startsWith(`${kind}:`)) ?? [];
  return prefix === undefined ? string(name, text) : string(name + suffix, text.slice(prefix.length + 1));
};

/** A leading "~" turns the list of what is allowed into one of what is not. */
export const allowList = typed("(bas)", (text) => [!text.startsWith("~"), splitWords(text.replace(/^~/, ""))]);

export const capabilities = typed("t", (text) => {
  const known = CAPABILITIES.split(/\s+/).map((name) => `CAP_${name}`);
  let mask = 0n;
  for (const word of splitWords(text.replace(/^~/, ""))) {
    const bit = known.indexOf(word.toUpperCase());
    mask |= 1n << BigInt(bit < 0 ? expected(word, "a capability") : bit);
  }
  return text.startsWith("~") ? INFINITY ^ mask : mask;
});

function perDevice(signature: string, parse: (text: string) => bigint | string): Converter {
  return typed(signature, (text) => {
    const [, device, value = ""] = /^(\S+)\s*(.*)$/s.exec(text) ?? [];
    if (device === undefined) return [];
    return /^(\/|char-|block-)/.test(device) ? [[device, parse(value)]] : expected(device, "a device");
  });
}

function parsePercent(text: string): number {
  return /^\d+(\.\d{1,2})?%$/.test(text) ? Number.parseFloat(text) : expected(text, "a percentage");
}
