// What all the ways of logging in have in common.
import { getSystemErrorMap } from 'node:util';
import { FatalError, messageOf } from '../../basics/errors.ts';
import { isRecord, readTextFile } from '../../basics/text.ts';

/** Both in PEM. */
export interface KeyPair {
  cert: string;
  key: string;
}

export interface LoginResult {
  authorization?: string;
  keyPair?: KeyPair;
  /** As from `Date.now()`. */
  expiresAt?: number;
  /** Why the server may turn it down. */
  warning?: string;
}

export interface Login {
  credentials(): LoginResult | Promise<LoginResult>;
  /** Drops what it has cached, because the server turned that down. */
  forget?(): void;
}

/** `name` is the kubeconfig's field. */
export type PemSource = { name: string; file: string } | { base64: string };

export function readPem(source: PemSource): string {
  return 'file' in source
    ? readNamedFile(source.name, source.file)
    : Buffer.from(source.base64, 'base64').toString();
}

export function readNamedFile(name: string, path: string): string {
  try {
    return readTextFile(path);
  } catch (error) {
    throw new FatalError(`cannot read ${name} ${path}: ${systemMessageOf(error)}`);
  }
}

/** Such as "permission denied", without the name of the system call. */
export function systemMessageOf(error: unknown): string {
  const errno = isRecord(error) ? error.errno : undefined;
  const [, message] = (typeof errno === 'number' ? getSystemErrorMap().get(errno) : undefined) ?? [];
  return message ?? messageOf(error);
}

/** Node.js sends one byte for each character, and the server reads them as UTF-8. */
export function headerValue(text: string, name: string): string {
  const value = text.trim();
  if (/(?!\t)\p{Cc}/u.test(value))
    throw new FatalError(`${name} has a line break or a control character in it`);
  return Buffer.from(value).toString('latin1');
}
