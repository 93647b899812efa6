// A second click would cancel the redirect that carries the code of the first.
const form = document.querySelector('form');
let sentAt = -Infinity;

// Back can bring this very page back, with its script as it was.
addEventListener('pageshow', () => {
  sentAt = -Infinity;
  document.querySelector('[role=status]').textContent = '';
});

form.addEventListener('submit', (event) => {
  if (event.submitter?.hidden) return;
  if (performance.now() - sentAt < 10_000) return event.preventDefault();
  sentAt = performance.now();
  // The page stays on screen when the redirect opens an app.
  document.querySelector('[role=status]').textContent =
    (event.submitter?.value === 'allow' && form.dataset.status) ||
    'Returning you to the app. You can close this tab once it opens.';
});
