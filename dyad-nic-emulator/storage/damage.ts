/** Data that was durable once is not what it was. */
export class Damage extends Error {}
