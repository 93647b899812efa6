// Stands in for your product's API. It knows nothing of Postern or MCP: it takes its own authorization server's tokens.
import express from 'express';

export function todoApi({ issuer, secret }) {
  const todosByUser = new Map();
  const app = express();

  app.use(async (req, res, next) => {
    const token = req.get('authorization')?.replace(/^Bearer /, '') ?? '';
    const answer = await fetch(`${issuer}/token/introspection`, {
      method: 'POST',
      headers: { Authorization: `Basic ${btoa(`todo-api:${secret}`)}` },
      body: new URLSearchParams({ token }),
    });
    const { active, token_type, sub, scope } = await answer.json();
    if (!active || token_type !== 'Bearer') return res.sendStatus(401);
    if (!scope.split(' ').includes('todos')) return res.sendStatus(403);
    if (!todosByUser.has(sub)) todosByUser.set(sub, []);
    Object.assign(res.locals, { sub, todos: todosByUser.get(sub) });
    next();
  });

  app.get('/me', (_req, res) => res.json({ sub: res.locals.sub }));
  app.get('/todos', (_req, res) => res.json(res.locals.todos));
  app.post('/todos', express.json(), (req, res) => {
    res.locals.todos.push(String(req.body.title));
    res.status(201).json(res.locals.todos);
  });
  return app;
}
