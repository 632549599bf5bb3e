// Reads text and JSON that come from outside the program, and makes text safe to print.
import { readdirSync, readFileSync } from 'node:fs';

const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

/** Escapes the characters that could control a terminal or break a log line. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Reads UTF-8 or UTF-16, with or without a byte-order mark. */
export function readTextFile(path: string): string {
  const bytes = readFileSync(path);
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

/** Returns the names in a folder, or none if it cannot be read. */
export function filesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

// Without a byte-order mark, UTF-16 is recognised by the zero byte in a first character that is ASCII.
export function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function fieldAt(value: unknown, ...path: string[]): unknown {
  return path.reduce((part, key) => (isRecord(part) ? part[key] : undefined), value);
}

export function textAt(value: unknown, ...path: string[]): string | undefined {
  const field = fieldAt(value, ...path);
  return typeof field === 'string' ? field : undefined;
}

/** Formats a time as Kubernetes does, to the second. */
export function timestamp(time: Date | number): string {
  return new Date(time).toISOString().replace(/\.\d+/, '');
}

/** A bigint becomes a string, because a JSON number is not exact beyond 2^53. */
export function toJson(value: object, indent?: number): string {
  return JSON.stringify(
    value,
    (_, part: unknown) => (typeof part === 'bigint' ? String(part) : part),
    indent,
  );
}
