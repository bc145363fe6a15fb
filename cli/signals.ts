/** Resolves at Ctrl-C or SIGTERM, or when the `tamed up` that started this process is gone. */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    // Not `once`: a terminal and a supervisor may both signal, and the second must not cut the stop short.
    for (const event of ['SIGINT', 'SIGTERM', 'SIGHUP', 'disconnect']) process.on(event, () => resolve());
  });
}
