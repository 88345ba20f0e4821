// The partition types of the Discoverable Partitions Specification.

export const DESIGNATORS = [
  "root",
  "usr",
  "home",
  "srv",
  "var",
  "tmp",
  "xbootldr",
  "esp",
  "swap",
  "root-verity",
  "usr-verity",
  "root-verity-sig",
  "usr-verity-sig",
] as const;

export type Designator = (typeof DESIGNATORS)[number];

export interface Role {
  readonly designator: Designator;
  readonly architecture?: string;
}

export const GENERIC_LINUX = "0fc63daf848347728e793d69d8477de4";

const PORTABLE: Readonly<Record<string, Designator>> = {
  c12a7328f81f11d2ba4b00a0c93ec93b: "esp",
  bc13c2ff59e64262a352b275fd6f7172: "xbootldr",
  "0657fd6da4ab43c484e50933c84b4f4f": "swap",
  "933ac7e12eb44f13b8440e14e2aef915": "home",
  "3b8f842520e04f3b907f1a25a76f98e8": "srv",
  "4d21b016b53445c2a9fb5c16e091fd2d": "var",
  "7ec6f5573bc54acab29316ef5df639d1": "tmp",
};

const COLUMNS = ["root", "root-verity", "root-verity-sig", "usr", "usr-verity", "usr-verity-sig"] as const;

const BY_ARCHITECTURE: Readonly<Record<string, string>> = {
  "x86-64": `4f68bce3e8cd4db196e7fbcaf984b709 2c7357edebd246d9aec123d437ec2bf5 41092b059fc84523994f2def0408b176
    8484680c952148c69c11b0720656f69e 77ff5f63e7b64633acf41565b864c0e6 e7bb33fb06cf4e818273e543b413e2e2`,
  x86: `44479540f29741b29af7d131d5f0458a d13c5d3bb5d1422ab29f9454fdc89d76 5996fc05109c48de808b23fa0830b676
    75250d768cc6458ebd66bd47cc81a812 8f461b0d14ee4e819aa9049b6fb97abd 974a71c0de4143c3be5d5c5ccd1ad2c0`,
  arm64: `b921b0451df041c3af444c6f280d3fae df3300ced69f4c92978c9bfb0f38d820 6db69de629f44758a7a5962190f00ce3
    b0e01050ee5f4390949a9101b17104e9 6e11a4e7fbca4dedb9e9e1a512bb664e c23ce4ff44bd4b00b2d4b41b3419e02a`,
  arm: `69dad7102ce44e3cb16c21a1d49abed3 7386cdf2203c47a9a498f2ecce45a2d6 42b0455feb11491d98d356145ba9d037
    7d0359a302b34f0a865c654403e70625 c215d7517bcd4649be906627490a4c05 d7ff812f37d14902a810d76ba57b975a`,
  riscv64: `72ec70a6cf7440e6bd494bda08e8f224 b6ed5582440b4209b8da5ff7c419ea3d efe0f087ea8d4469821a4c2a96a8386a
    beaec34b8442439ba40b984381ed097d 8f1056be9b0547c481d6be53128e5b54 d2f9000a7a18453fb5cd4d32f77a7b32`,
  "ppc64-le": `c31c45e63f39412e80fb4809c4980599 906bd94445894aaea4e4dd983917446a d4a236e7e8734c07bf1dbf6cf7f1c3c6
    15bb03af77e74d4ab12bc0d084f7491c ee2b998321e8415386d9b6901a54d1ce c8bfbd1e268e45218bbabf314c399557`,
  s390x: `5eead9a9fe094a1ea1d7520d00531306 b325bfbec7be4ab88357139e652d2f6b c80187a573a3491a901a017c3fa953e9
    8a4f577050aa4ed3874a99b710db6fea 31741cc41a2a4111a581e00b447d2d06 3f324816667b46ae86ee9b0c0c6c11b4`,
  loongarch64: `77055800792c4f94b39a98c91b762bb6 f3393b22e9af4613a9489d3bfbd0c535 5afb67ebecc84f85ae8eac1e7c50e7d0
    e611c702575c4cbe9a46434fa0bf7e3f f46b2c2659ae48f09106c50ed47f673d b024f315d330444c846144bbde524e99`,
};

export const ARCHITECTURES = Object.keys(BY_ARCHITECTURE);

const NODE_NAMES: Readonly<Record<string, string>> = {
  x64: "x86-64",
  ia32: "x86",
  ppc64: "ppc64-le",
  loong64: "loongarch64",
};
const NATIVE = NODE_NAMES[process.arch] ?? process.arch;

/** The architectures whose programs run here, the machine's own first. */
export const LOCAL_ARCHITECTURES = [NATIVE, ...({ "x86-64": ["x86"], arm64: ["arm"] }[NATIVE] ?? [])];

/** `type` is a GPT type as 32 hex digits. */
export function roleOf(type: string): Role | undefined {
  const portable = PORTABLE[type];
  if (portable) return { designator: portable };
  for (const [architecture, types] of Object.entries(BY_ARCHITECTURE)) {
    const designator = COLUMNS[types.split(/\s+/).indexOf(type)];
    if (designator) return { designator, architecture };
  }
  return undefined;
}
