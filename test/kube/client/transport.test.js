// The real transport on real sockets. Only its clock is virtual, so that its limits are exact.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { constants, createSecureServer } from 'node:http2';
import { createConnection } from 'node:net';
import { Duplex } from 'node:stream';
import { connect, createServer } from 'node:tls';
import { ApiUnreachable, WatchDisplaced } from '../../../src/kube/client/errors.ts';
import { HttpTransport } from '../../../src/kube/client/transport.ts';
import { createCertificate, listen } from '../../support/net.js';
import { Relay } from '../../support/relay.js';
import { VirtualClock } from '../../support/virtual/clock.js';
import { eventually, gate } from '../../support/wait.js';

let certificate;
let cleanUp;

/** The server answers `/now` at once, and holds any other request for the test to answer. */
async function setUp(
  protocol,
  { settings, server = createSecureServer({ ...certificate, allowHTTP1: true, settings }) } = {},
) {
  const held = [];
  const sessions = [];
  server.on('session', (session) => sessions.push(session));
  server.on('request', (request, response) => {
    request.resume();
    if (request.url === '/now') return response.end('done');
    if (request.url === '/watch') return response.writeHead(200).flushHeaders();
    held.push(response);
  });
  const relay = await Relay.start(await listen(server));
  cleanUp = () => (relay.stop(), server.close());

  const newDial = () => async () => {
    const socket = connect({
      host: '127.0.0.1',
      port: relay.port,
      ca: certificate.cert,
      ALPNProtocols: [protocol],
    });
    await once(socket, 'secureConnect');
    return socket;
  };
  const access = { headers: {}, dial: newDial() };
  const credentials = { current: async () => ({ ...access }), reject() {} };
  const clock = new VirtualClock();
  const transport = new HttpTransport(new URL(`https://127.0.0.1:${relay.port}`), credentials, 'test', clock);

  /** Has `opened`, `ended` and, once it has ended, `result`: a status or an error. */
  const send = (path, more) => {
    const { opened, open } = gate();
    const exchange = {
      method: 'GET',
      path,
      headers: {},
      silenceMs: 40_000,
      receive: () => void open(),
    };
    const call = { opened };
    const keep = (result) => (call.result = result);
    call.ended = transport.send({ ...exchange, ...more }).then(({ status }) => keep(status), keep);
    return call;
  };
  const watch = async (lastsMs = 600_000) => {
    const call = send('/watch', { lastsMs });
    await call.opened;
    return call;
  };
  const hold = async (more) => {
    const index = held.length;
    const call = send('/held', more);
    call.response = await eventually(() => held[index] ?? false);
    return call;
  };
  /** Resolves when the answers to the transport's pings have arrived, since pings are answered in order. */
  const pong = () => {
    const open = [...transport.pool.connections].filter(({ isOpen }) => isOpen);
    return Promise.all(open.map(({ session }) => new Promise((resolve) => session.ping(resolve))));
  };
  /** Lets time pass on a connection whose pings are answered. */
  const pass = async (ms) => {
    for (let leftMs = ms; leftMs > 0; leftMs -= 4000) {
      await clock.advance(Math.min(leftMs, 4000));
      await pong();
    }
  };
  // The request may still be finishing when its reply has ended.
  const freed = () => eventually(() => transport.pool.withRoom() !== undefined);
  return {
    freed,
    server,
    relay,
    clock,
    held,
    sessions,
    access,
    credentials,
    newDial,
    send,
    watch,
    hold,
    pong,
    pass,
  };
}

describe('the transport', () => {
  before(async () => (certificate = await createCertificate('server')));
  afterEach(() => cleanUp());

  describe('over HTTP/2', () => {
    it('loses nothing of a reply whose body Node.js has in the same turn as its head', async () => {
      const { relay, access, send } = await setUp('h2');
      // A socket in JavaScript forces what a native one does only now and then.
      access.dial = async () => {
        const raw = createConnection(relay.port, '127.0.0.1');
        const socket = connect({
          socket: Duplex.from({ readable: raw, writable: raw }),
          host: '127.0.0.1',
          ca: certificate.cert,
          ALPNProtocols: ['h2'],
        });
        await once(socket, 'secureConnect');
        return socket;
      };
      let body = '';
      await send('/now', { receive: () => (chunk) => (body += chunk) }).ended;
      assert.equal(body, 'done');
    });

    it('opens one connection for requests that start together', async () => {
      const { relay, send } = await setUp('h2');
      const statuses = await Promise.all(Array.from({ length: 50 }, () => send('/now').ended));
      assert.deepEqual([new Set(statuses), relay.accepted], [new Set([200]), 1]);
    });

    it('pings after 10 s of quiet, and keeps a connection that answers', async () => {
      const { clock, sessions, watch, pong } = await setUp('h2');
      const call = await watch();
      const pinged = once(sessions[0], 'ping');
      await clock.advance(10_000);
      await pinged;
      await pong();
      await clock.advance(9000);
      assert.equal(call.result, undefined);
    });

    it('gives a silent connection up after 15 s, and sends nothing again by itself', async () => {
      const { relay, clock, send, watch } = await setUp('h2');
      const watching = await watch();
      relay.silence();
      const asking = send('/now');
      await clock.advance(14_999);
      assert.equal(watching.result, undefined);
      await clock.advance(1);
      for (const { ended } of [watching, asking]) assert.match((await ended).message, /silent for 15 s/);
      assert.equal(await send('/now').ended, 200);
    });

    it('gives a connection up, pings or not, 3 s after a watch should have ended', async () => {
      const { relay, clock, send, watch, pass } = await setUp('h2');
      const [due, other] = [await watch(60_000), await watch()];
      await pass(62_999);
      assert.equal(other.result, undefined);
      await clock.advance(1);
      for (const { ended } of [due, other]) assert.match((await ended).message, /silent for 63 s/);
      assert.deepEqual([await send('/now').ended, relay.accepted], [200, 2]);
      await eventually(() => relay.open === 1);
    });

    it('moves on from a connection that let a request time out, but lets a slow write finish', async () => {
      const { relay, clock, send, hold } = await setUp('h2');
      const [hasty, slow] = [await hold({ silenceMs: 3000 }), await hold()];
      await clock.advance(3000);
      assert.ok((await hasty.ended) instanceof ApiUnreachable);
      assert.deepEqual([await send('/now').ended, relay.accepted], [200, 2]);
      slow.response.end();
      assert.equal(await slow.ended, 200);
      await eventually(() => relay.open === 1);
    });

    it('keeps a connection on which only one request is slow', async () => {
      const { relay, clock, send, hold } = await setUp('h2');
      const hasty = await hold({ silenceMs: 3000 });
      await clock.advance(2000);
      await send('/now').ended;
      await clock.advance(1000);
      assert.ok((await hasty.ended) instanceof ApiUnreachable);
      assert.deepEqual([await send('/now').ended, relay.accepted], [200, 1]);
    });

    it('takes the reset of a watch for a fault, unless it has long been idle', async () => {
      const { server, watch, pass } = await setUp('h2');
      const streams = [];
      server.on('stream', (stream) => streams.push(stream));
      const [early, late] = [await watch(), await watch()];
      streams[0].destroy(new Error('reset'));
      assert.match((await early.ended).message, /no answer from the API server/);
      await pass(30_000);
      streams[1].destroy(new Error('reset'));
      assert.ok((await late.ended) instanceof WatchDisplaced);
    });

    const RETIREMENTS = {
      GOAWAY: ({ sessions }) => sessions[0].goaway(),
      'a change of certificates': ({ access, newDial }) => (access.dial = newDial()),
    };
    for (const [cause, retire] of Object.entries(RETIREMENTS)) {
      it(`after ${cause}, finishes its requests and is back at one connection in 5 s`, async () => {
        const rig = await setUp('h2');
        const { relay, clock, send, watch, hold } = rig;
        const [watching, slow] = [await watch(), await hold()];
        retire(rig);
        await eventually(async () => (assert.equal(await send('/now').ended, 200), relay.accepted === 2));
        await clock.advance(5000);
        assert.ok((await watching.ended) instanceof WatchDisplaced);
        slow.response.end();
        assert.equal(await slow.ended, 200);
        await eventually(() => relay.open === 1);
      });
    }

    it('gets through although every request has other certificates', async () => {
      const { credentials, newDial, send } = await setUp('h2');
      credentials.current = async () => ({ headers: {}, dial: newDial() });
      assert.deepEqual(await Promise.all([send('/now').ended, send('/now').ended]), [200, 200]);
    });

    it('sends a refused request again, even a delete, but not for ever', async () => {
      const { server, send } = await setUp('h2');
      let refusalsLeft = 2;
      server.removeAllListeners('stream').on('stream', (stream) => {
        stream.on('error', () => {});
        if (refusalsLeft-- > 0) stream.close(constants.NGHTTP2_REFUSED_STREAM);
        else stream.respond({}, { endStream: true });
      });
      assert.equal(await send('/', { method: 'DELETE' }).ended, 200);
      refusalsLeft = Infinity;
      assert.ok((await send('/').ended) instanceof ApiUnreachable);
    });

    it("opens more connections at the server's stream limit, and closes them when unused", async () => {
      const { relay, watch, hold, pass } = await setUp('h2', { settings: { maxConcurrentStreams: 2 } });
      const watching = await watch();
      const calls = [await hold(), await hold()];
      assert.equal(relay.open, 2);
      for (const { response } of calls) response.end();
      assert.deepEqual(await Promise.all(calls.map(({ ended }) => ended)), [200, 200]);
      for (let step = 0; step < 12; step++) await pass(4000);
      await eventually(() => relay.open === 1);
      assert.equal(watching.result, undefined);
    });

    it('fails on a server that allows no streams', async () => {
      const { relay, send } = await setUp('h2', { settings: { maxConcurrentStreams: 0 } });
      assert.match((await send('/now').ended).message, /takes no requests/);
      assert.equal(relay.accepted, 1);
    });
  });

  describe('over HTTP/1.1', () => {
    it('keeps its connections, and has one for each open request', async () => {
      const { relay, send, watch, freed } = await setUp('http/1.1');
      await Promise.all([watch(), watch()]);
      for (let count = 0; count < 10; count++) {
        assert.equal(await send('/now').ended, 200);
        await freed();
      }
      assert.equal(relay.accepted, 3);
    });

    it('drops its idle connections too when a watch is overdue', async () => {
      const { relay, clock, send, watch } = await setUp('http/1.1');
      const watching = await watch(25_000);
      await send('/now').ended;
      relay.silence();
      await clock.advance(28_000);
      assert.match((await watching.ended).message, /silent for 28 s/);
      assert.equal(await send('/now').ended, 200);
    });
  });

  for (const protocol of ['h2', 'http/1.1']) {
    describe(`over ${protocol}, like the other`, () => {
      it('sends a request again that met a closed connection, unless it is a delete', async () => {
        const { relay, send, freed } = await setUp(protocol);
        const afterClose = async (method) => {
          await send('/now').ended;
          await freed();
          relay.silence();
          const { ended } = send('/now', { method, body: '{}' });
          relay.drop();
          return ended;
        };
        assert.equal(await afterClose('POST'), 200);
        assert.ok((await afterClose('DELETE')) instanceof ApiUnreachable);
      });

      it('does not take a reply that was cut for a whole one', async () => {
        const { relay, hold } = await setUp(protocol);
        const call = await hold();
        call.response.write('half');
        await call.opened;
        relay.drop();
        assert.ok((await call.ended) instanceof ApiUnreachable);
      });

      it('asks the guard again after it has waited for a connection', async () => {
        const { relay, held, send } = await setUp(protocol);
        const guard = () => assert.equal(relay.accepted, 0, 'too late');
        assert.match((await send('/held', { guard }).ended).message, /too late/);
        assert.deepEqual(held, []);
      });

      it('ends a request at its signal, or at its limit, while no connection comes', async () => {
        const { clock, access, send } = await setUp(protocol);
        access.dial = () => new Promise(() => {});
        const stop = new AbortController();
        const [stopped, hasty] = [send('/now', { signal: stop.signal }), send('/now', { silenceMs: 1000 })];
        await clock.advance(1000);
        stop.abort('enough');
        assert.equal(await stopped.ended, 'enough');
        assert.match((await hasty.ended).message, /no connection was made/);
      });

      it('names a server that speaks no HTTP', async () => {
        const server = createServer({ ...certificate, ALPNProtocols: [protocol] }, (socket) =>
          socket.on('error', () => {}).end('SSH-2.0-other\r\n'),
        );
        const { send } = await setUp(protocol, { server });
        assert.match((await send('/now').ended).message, /^no answer from the API server at https:\S+: \w/);
      });
    });
  }
});
