// Passes the publisher's log to the host's logger.
import type { Log, LogLine } from '../../basics/log.ts';
import { printable } from '../../basics/text.ts';
import { withOptionNames } from '../options/flag-names.ts';
import type { Logger } from '../public-types.ts';

// A publisher that is refused keeps trying, so a host without a logger would otherwise wait and never learn why.
const toStandardError: Logger['warn'] = (message, fields) =>
  console.warn('csi-capacity: %s %j', message, fields);
export const WARNINGS_ONLY: Logger = { error: toStandardError, warn: toStandardError, info: () => undefined };

/** Nothing is passed on after `until` has aborted, because the host may have closed its logger by then. */
export function logTo(logger: Logger, verbosity: number, until: AbortSignal): Log {
  const at =
    (level: keyof Logger): LogLine =>
    (message, fields = {}) => {
      if (until.aborted) return;
      const plain: Record<string, string | number | boolean> = {};
      for (const [name, value] of Object.entries(fields)) {
        // Most loggers write JSON, which has no bigint.
        if (typeof value === 'string' || typeof value === 'bigint') plain[name] = textOf(String(value));
        else if (value !== undefined) plain[name] = value;
      }
      // A logger that throws or rejects must not interrupt the work that it was told about.
      new Promise((resolve) => resolve(logger[level]?.(textOf(message), plain))).catch(() => undefined);
    };
  const debug = at(typeof logger.debug === 'function' ? 'debug' : 'info');
  return {
    error: at('error'),
    warn: at('warn'),
    info: at('info'),
    verbose: (level) => (level <= verbosity ? debug : undefined),
  };
}

function textOf(text: string): string {
  return printable(withOptionNames(text));
}
