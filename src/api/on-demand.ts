// The code that a plain mount or unmount does not need. Load it through this one file: each file that is the target of
// an import() splits the code that it shares with the plain commands into more chunks, and each chunk slows their start.

export { mountStackRequest } from "../images/mstack-request.ts";
export { LAYER_TABLES, LAYERS } from "../layers/list.ts";
export { remount } from "../mounts/mounting/remount.ts";
export { StackBuilder } from "../stack/builder.ts";
export { closeLayers, remindOfOpenDevices } from "../stack/close.ts";
export { sourceOf } from "../stack/devices.ts";
export { mountLayered } from "./mount-layered.ts";
export { checkStorageRequest } from "./storage.ts";
