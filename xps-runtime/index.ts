export { ByteQueue, Slice } from '../base/index.js';
export type { Context, ContextOptions } from './context.js';
export { DataMap, type DataMapOptions } from './data-map.js';
export type { Accept, Driver, DriverSocket, SocketEvents } from './drivers/driver.js';
export { DRIVER_NAMES, type DriverName, type DriverOptions, openDriver } from './drivers/open-driver.js';
export { type Flow, type Handler, Verdict } from './handler.js';
export type { FiveTuple, Predicate } from './predicate.js';
export { Stack, type StackOptions } from './stack.js';
