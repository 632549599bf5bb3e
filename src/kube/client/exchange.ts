// One request to the API server, with the limits on it and the receiver of its reply.

export interface RequestLimits {
  /** How long the server may send nothing before the request is given up. */
  silenceMs: number;
  signal?: AbortSignal;
  /** Runs at the last moment before each attempt, and throws to prevent it. */
  guard?: () => void;
}

export interface Exchange extends RequestLimits {
  method: string;
  path: string;
  headers: Record<string, string>;
  body: string | undefined;
  /** For a watch: the server ends its reply after so long, and may be silent until then. */
  lastsMs?: number;
  /** Returns what takes the chunks of one reply. If that throws, the exchange ends with its error. */
  receive(status: number): ((chunk: Buffer) => void) | undefined;
}
