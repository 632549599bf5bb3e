// Logs in with a static token, a token file or a password.
import { messageOf } from '../../basics/errors.ts';
import { headerValue, type Login, readNamedFile } from './login.ts';

export function bearer(token: string, name: string): string {
  return `Bearer ${headerValue(token, name)}`;
}

/** The file wins over the token. While it is missing or empty, as during a rotation, the last token stays in use. */
export function bearerToken({ token = '', file }: { token?: string; file?: string }): Login {
  let last = token;
  return {
    credentials() {
      if (!file) return { authorization: bearer(token, 'the token') };
      try {
        const text = readNamedFile('tokenFile', file).trim();
        if (!text) throw new Error(`tokenFile ${file} is empty`);
        const authorization = bearer(text, `tokenFile ${file}`);
        last = text;
        return { authorization };
      } catch (error) {
        if (!last) throw error;
        return { authorization: bearer(last, 'the token'), warning: messageOf(error) };
      }
    },
  };
}

export function basicLogin(username: string, password: string): Login {
  const authorization = `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
  return { credentials: () => ({ authorization }) };
}
