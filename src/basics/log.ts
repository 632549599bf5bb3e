// Writes structured logs as text or JSON, with one line for each entry.
import type { Clock } from './clock.ts';
import { printable, toJson } from './text.ts';

export type LogFormat = 'text' | 'json';
export type Fields = Record<string, string | number | bigint | boolean | undefined>;
export type LogLine = (message: string, fields?: Fields) => void;

export interface Log {
  error: LogLine;
  warn: LogLine;
  info: LogLine;
  /**
   * Returns the logger for this `-v` level, or undefined if the level is off, so that the caller can skip its fields.
   */
  verbose(level: number): LogLine | undefined;
}

export function createLog(format: LogFormat, verbosity: number, write: (line: string) => void): Log {
  const render = format === 'json' ? asJson : asText;
  const at =
    (level: string): LogLine =>
    (message, fields = {}) =>
      write(`${printable(render(new Date().toISOString(), level, message, fields))}\n`);
  const debug = at('debug');
  return {
    error: at('error'),
    warn: at('warn'),
    info: at('info'),
    verbose: (level) => (level <= verbosity ? debug : undefined),
  };
}

function asJson(time: string, level: string, msg: string, fields: Fields): string {
  return toJson({ time, level, msg, ...fields });
}

function asText(time: string, level: string, message: string, fields: Fields): string {
  let line = `${time} ${level.toUpperCase().padEnd(5)} ${message}`;
  for (const [name, value] of Object.entries(fields)) {
    if (value === undefined) continue;
    line += ` ${name}=${typeof value === 'string' ? JSON.stringify(value) : String(value)}`;
  }
  return line;
}

const LINES_PER_WINDOW = 10;
const WINDOW_MS = 10_000;

/** Logs a message that may apply to thousands of pairs at once. The first few are written, and the rest are counted. */
export function summarised(line: LogLine, message: string, clock: Clock): (fields: Fields) => void {
  let count = 0;
  const closeWindow = (): void => {
    if (count > LINES_PER_WINDOW) line(`${message} (summary)`, { morePairs: count - LINES_PER_WINDOW });
    count = 0;
  };
  return (fields) => {
    if (count === 0) clock.after(WINDOW_MS, closeWindow);
    if (++count <= LINES_PER_WINDOW) line(message, fields);
  };
}
