// Each export is a promise to users: see docs/library.md before adding one.

export { BatchError } from "./api/batch-error.ts";
export type { CallOptions, Connection, ConnectOptions, Mount, MountOptions } from "./api/connection.ts";
export { connect } from "./api/library.ts";
export { type ErrorCode, StcError } from "./base/error.ts";
export type { SecretRequest } from "./base/secret.ts";
export type {
  CheckResult,
  Device,
  DiskContent,
  Finding,
  ImageResult,
  ItemResult,
  ListedShare,
  MountResult,
  MountStatus,
  MountSummary,
  MountTrouble,
  StorageEvent,
} from "./operations/results.ts";
