// One request to the API server, with the limits on it and the receiver of its reply.

export interface RequestLimits {
  /** How long the server may send nothing before the request is given up. */
  silenceMs: number;
  signal?: AbortSignal;
  /** Runs just before each attempt is sent. It can throw to prevent the attempt. */
  guard?: () => void;
}

export interface Exchange extends RequestLimits {
  method: string;
  path: string;
  headers: Record<string, string>;
  body: string | undefined;
  /** It is set for a watch. The server ends the reply after this long, and may be silent until then. */
  lastsMs?: number;
  /** Returns the function that takes the chunks of one reply. If that throws, the request ends with its error. */
  receive(status: number): ((chunk: Buffer) => void) | undefined;
}
