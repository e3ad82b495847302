export const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** A terminal and npm each pass on the same Ctrl-C, so a second signal is no reason to hurry. A stop that hangs is. */
export const PATIENCE_MS = 10_000;

/** Aborts at Ctrl-C or a request to terminate, and from then on gives the process a limited time to end by itself. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  for (const signal of SIGNALS) process.on(signal, () => controller.abort());
  controller.signal.addEventListener('abort', () => setTimeout(() => process.exit(1), PATIENCE_MS).unref());
  return controller.signal;
}

/** Resolves once a signal has aborted. */
export function aborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener('abort', () => resolve(), { once: true });
  });
}
