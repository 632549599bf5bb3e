// This folder reports on the publisher, and never influences it. `event-metrics.ts` counts what happens,
// `state-metrics.ts` describes the present state, and `events/` records Kubernetes Events.
//
// This file is the HTTP endpoint that serves the metrics and the health checks.
import { createServer, type ServerResponse } from 'node:http';
import { Registry } from 'prom-client';
import { FatalError, messageOf } from '../basics/errors.ts';
import type { Log } from '../basics/log.ts';

export interface Endpoint {
  /** If it is undefined, the server listens on every address. */
  host: string | undefined;
  port: number;
  metricsPath: string;
}

export interface Routes {
  metrics(): Promise<string>;
  /** Each check returns what is wrong, or undefined if all is well. */
  checks: Record<HealthPath, () => string | undefined>;
}

export const HEALTH_PATHS = ['/healthz', '/healthz/leader-election', '/readyz'] as const;
type HealthPath = (typeof HEALTH_PATHS)[number];

export function serve({ host, port, metricsPath }: Endpoint, routes: Routes, log: Log): Promise<void> {
  const server = createServer((request, response) => {
    const [path] = (request.url ?? '').split('?');
    const healthPath = HEALTH_PATHS.find((known) => known === path);
    if (healthPath) {
      const problem = routes.checks[healthPath]();
      reply(response, problem ? 503 : 200, problem ?? 'ok');
    } else if (path === metricsPath) {
      routes.metrics().then(
        (text) => reply(response, 200, text, Registry.PROMETHEUS_CONTENT_TYPE),
        (error: unknown) => {
          log.error('cannot render the metrics', { cause: messageOf(error) });
          reply(response, 500, 'cannot render the metrics; the log says why');
        },
      );
    } else {
      reply(response, 404, 'not found');
    }
  });

  return new Promise((resolve, reject) => {
    server.on('error', (error) =>
      reject(new FatalError(`cannot serve --http-endpoint: ${error.message}; choose another address`)),
    );
    server.listen(port, host, () => {
      const address = server.address();
      if (address && typeof address === 'object')
        log.info('serving metrics and health', { host: address.address, port: address.port });
      resolve();
    });
  });
}

function reply(
  response: ServerResponse,
  status: number,
  body: string,
  type = 'text/plain; charset=utf-8',
): void {
  response.writeHead(status, { 'content-type': type }).end(body);
}
