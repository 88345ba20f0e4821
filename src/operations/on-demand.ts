// The code that a plain mount or unmount does not need. Load it through this one file: the build makes a chunk of each
// target of an import(), and more of the code that targets share, and each chunk takes time to load.

export { mountMstackRequest } from "../images/mstack-request.ts";
export { LAYER_TABLES, LAYERS } from "../layers/list.ts";
export { otherFormatError } from "../layers/other-formats.ts";
export { remount } from "../mounts/mounting/remount.ts";
export { stackAtBoot } from "../stack/at-boot.ts";
export { StackBuilder } from "../stack/builder.ts";
export { closeLayers, remindOfOpenDevices } from "../stack/close.ts";
export { ownLayer, sourceOf } from "../stack/devices.ts";
export { layerTroubles } from "../stack/health.ts";
export { announceWait } from "./mount/absent-tag.ts";
export { mountLayered } from "./mount/layered.ts";
export { checkStorageRequest } from "./mount/storage.ts";
