// The ways to COPY that a client offers.
export { copyFrom } from './copy-from';
export { copyRows } from './copy-rows';
export { CopyStream } from './copy-to';
