/** latr-vm's page size. */
export const PAGE_BYTES = 16 * 1024;

// The words through which unmap.ts directs its threads.
export const STOP = 0;
export const ROUND = 1;
export const ADDRESS = 2;
export const PAGES = 3;
export const DONE = 4;
