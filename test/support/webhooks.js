import { text } from 'node:stream/consumers';
import { eventually } from './gateway.js';
import { serve } from './http.js';

export const replyWith =
  (body, status = 200, headers = {}) =>
  (res) =>
    res.writeHead(status, headers).end(typeof body === 'string' ? body : JSON.stringify(body));

/** A backend on loopback. It keeps each request in `seen`, and then calls `answer`, which a test may replace. */
export async function newReceiver(t, answer = replyWith({})) {
  const receiver = {
    answer,
    seen: [],
    ofType: (type) => receiver.seen.filter(({ payload }) => payload.type === type),
    /** Waits for this many requests with a type. */
    received: (type, count = 1) => eventually(() => receiver.ofType(type).length >= count && receiver.ofType(type)),
  };
  receiver.url = await serve(t, async (req, res) => {
    const body = await text(req).catch(() => undefined);
    if (!body) return;
    const request = { body, headers: req.headers, id: req.headers['webhook-id'], payload: JSON.parse(body) };
    receiver.seen.push(request);
    await receiver.answer(res, request.payload);
  });
  return receiver;
}

/** A receiver with its webhook. */
export async function newWebhook(t, postern, fields = {}, answer = undefined) {
  const receiver = await newReceiver(t, answer);
  const { webhook, plain_secret } = await postern.must('POST', '/webhooks', { url: receiver.url, ...fields });
  const route = `/webhooks/${webhook.id}`;
  const read = async () => (await postern.must('GET', `${route}?with_problems=true`)).webhook;
  /** Newest first. */
  const deliveries = async (query = '') => (await postern.must('GET', `${route}/deliveries?${query}`)).deliveries;
  return Object.assign(receiver, {
    id: webhook.id,
    secret: plain_secret,
    route,
    read,
    deliveries,
    /** Waits until this many attempts are stored. */
    attempts: (count) => eventually(() => deliveries('page_size=100').then((all) => all.length >= count && all)),
    /** Waits until the backlog is empty, and returns the types that arrived. */
    async drained() {
      await postern.must('GET', '/events?page_size=1');
      await eventually(async () => (await read()).backlog === 0);
      return receiver.seen.map(({ payload }) => payload.type).sort();
    },
  });
}
