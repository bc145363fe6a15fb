/** The version of everything that is stored or sent to peers. docs/storage.md describes it. */
export const FORMAT_VERSION = 1;
