import { StcError } from "../../error.ts";
import { loopLayer, loopLayerName, loopNodes } from "../../plan/loop.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { listFolder } from "../../probe/files.ts";
import { loopsOfImage } from "../../probe/stack.ts";
import { readTransientUnit, transientFolder } from "../../probe/unit-files.ts";

import { look } from "../session.ts";
import type { Footing } from "./footing.ts";
import type { Scaffold } from "./scaffold.ts";

export interface LoopWish {
  readonly readOnly: boolean;
  readonly sectorSize?: number | undefined;
}

/** Gives an image a loop device. A second writable one on the same file would corrupt it, so one that is there is used. */
export async function openLoop(scaffold: Scaffold, { source, requires }: Footing, wish: LoopWish): Promise<Footing> {
  const { session } = scaffold;
  const file = source.what;
  const isWhole = (loop: BlockDevice): boolean =>
    ["offset", "sizelimit"].every((name) => loop.attribute(`loop/${name}`) === "0");
  const loops = (): Promise<BlockDevice[]> => loopsOfImage(file, look(session));
  const attached = await loops();
  const readOnly = wish.readOnly || source.readOnly === true;
  const fits = (loop: BlockDevice): boolean => isWhole(loop) && loop.readOnly === readOnly;
  const [fitting, other] = [attached.find(fits), attached.find((loop) => !(readOnly && loop.readOnly))];
  if (fitting) return scaffold.standOn(fitting, requires);
  if (other && !readOnly)
    throw new StcError(`it is attached already, in part or read-only, as ${other.node}`, {
      remedy: "Unmount it first.",
    });
  if (other)
    session.report.warn(`${file} is also open for writing, as ${other.node}, so what is read may be out of date`);

  // An idle automount has a claim on its number while the device is detached.
  const { scope } = session.host;
  const others = listFolder(transientFolder(scope)).filter(
    (name) => name.startsWith("stc-loop-") && name !== loopLayerName(file, readOnly),
  );
  const claimed = new Set(others.flatMap((name) => readTransientUnit(name, scope)?.match(/\/dev\/loop\d+/g) ?? []));
  for (const node of loopNodes(file)) {
    if (claimed.has(node) || BlockDevice.byPath(node)?.backingFile !== undefined) continue;
    return scaffold.raiseDevice(loopLayer({ ...wish, file, node, readOnly }, requires), node, async () =>
      (await loops()).find(fits),
    );
  }
  throw new StcError("there is no free loop device");
}
