import type { ErrorCode } from "../base/error.ts";
import type { BlockDevice } from "../probe/block-device.ts";

/**
 * What the folders below src/layers need to know of a kind of layer, in order to word their messages. They get it from
 * the context, so that none of them names a kind, and a plain mount loads none.
 */
export interface LayerInfo {
  /** Its units are stc-KIND-*.service. */
  readonly kind: string;
  /** What its units do, for progress and errors: "unlocking", and "locking". */
  readonly actions: readonly [start: string, stop: string];
  /** Its word in stc blame, and its colour in pictures. */
  readonly stage: readonly [word: string, colour: string];
  /** How the names of other units for such devices begin, such as systemd's own. */
  readonly otherUnits?: readonly string[];
  /** By blkid's type: the signatures that mark a device as its input. */
  readonly signatures?: Readonly<Record<string, SignatureInfo>>;
  /** The nodes that a short name, such as GROUP/VOLUME, may stand for. */
  nodesNamed?(name: string): string[];
  /** Its devices that show an image file, where the kernel does not name that file. */
  devicesOnFile?(path: string): BlockDevice[];
  /** Tells a failure by what the layer's program has logged. */
  failureCode?(log: string): ErrorCode | undefined;
}

export interface SignatureInfo {
  /** Finishes the sentence "it is ...". */
  readonly content: string;
  /** What to do if it is to be mounted and cannot be opened. */
  readonly remedy?: string;
  /** Its states in --list. Without them it is not listed, nor opened by its signature alone. */
  readonly states?: readonly [closed: string, open: string];
  readonly encrypted?: true;
  /** If true, a missing key for such a partition does not keep the other partitions of its disk from being mounted. */
  readonly isOptional?: true;
}

export function signatureInfo(layers: readonly LayerInfo[], type: string | undefined): SignatureInfo | undefined {
  return layers.map(({ signatures }) => signatures?.[type ?? ""]).find(Boolean);
}

export function layerOfUnit(layers: readonly LayerInfo[], unit: string): LayerInfo | undefined {
  return layers.find(({ kind, otherUnits = [] }) =>
    [`stc-${kind}-`, ...otherUnits].some((start) => unit.startsWith(start)),
  );
}
