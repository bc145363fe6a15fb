/*
 * Between a remote device and a page server, over TCP. The server greets with GREETING; then each request gets one
 * reply, in order. A connection's pages are its own, and go when it does.
 *
 *   request   | READ or WRITE (1) | slot (4) | the page, for WRITE |
 *   reply     | status (1) | the page, for a READ that succeeded |
 */
export const GREETING = Buffer.from('tamed pages 1\n');
export const REQUEST_HEADER_BYTES = 5;

export const READ = 1;
export const WRITE = 2;

export const OK = 0;
export const MISSING = 1;
export const FULL = 2;
