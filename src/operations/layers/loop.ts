import { StcError } from "../../error.ts";
import { loopLayer, loopNodes } from "../../plan/loop.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { listFolder, readText } from "../../probe/files.ts";
import { loopsOfImage } from "../../probe/stack.ts";
import { transientFolder } from "../../probe/unit-files.ts";
import type { Unit } from "../../unit/unit.ts";
import { look } from "../session.ts";
import type { Footing, Scaffold } from "./scaffold.ts";

export interface LoopWish {
  readonly readOnly: boolean;
  readonly sectorSize?: number | undefined;
}

/** Gives an image a loop device. A second one on the same file would corrupt it, so one that is there is used. */
export async function openLoop(scaffold: Scaffold, { source, requires }: Footing, wish: LoopWish): Promise<Footing> {
  const { session } = scaffold;
  const file = source.what;
  const isWhole = (loop: BlockDevice): boolean =>
    ["offset", "sizelimit"].every((name) => loop.attribute(`loop/${name}`) === "0");
  const loops = (): Promise<BlockDevice[]> => loopsOfImage(file, look(session));
  const attached = await loops();
  const readOnly = wish.readOnly || source.readOnly === true;
  const whole = attached.find(isWhole);
  if (whole?.readOnly && !readOnly)
    throw new StcError(`it is attached read-only, as ${whole.node}`, { remedy: "Unmount it first." });
  if (whole) return scaffold.standOn(whole, requires);
  if (attached[0] && !readOnly) throw new StcError(`a part of it is attached already, as ${attached[0].node}`);

  const unit = (node: string): Unit => loopLayer({ ...wish, file, node, readOnly }, requires);
  // An idle automount has a claim on its number while the device is detached.
  const folder = transientFolder(session.host.scope);
  const others = listFolder(folder).filter((name) => name.startsWith("stc-loop-") && name !== unit("/dev/loop0").name);
  const claimed = new Set(others.flatMap((name) => readText(`${folder}/${name}`)?.match(/\/dev\/loop\d+/g) ?? []));
  for (const node of loopNodes(file)) {
    if (claimed.has(node) || BlockDevice.byPath(node)?.backingFile !== undefined) continue;
    return scaffold.raiseDevice(unit(node), node, async () => (await loops()).find(isWhole));
  }
  throw new StcError("there is no free loop device");
}
