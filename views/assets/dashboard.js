// Conveniences. Every page works without them.

const POLL_INTERVAL = 3000;
const PATIENCE = 15_000;

for (const button of document.querySelectorAll('.copy, .more-rows')) button.hidden = false;

async function copy(button) {
  const code = button.closest('.copyable').querySelector('code');
  const label = button.querySelector('span');
  try {
    await navigator.clipboard.writeText(code.textContent);
    label.textContent = 'Copied';
    button.classList.add('copied');
  } catch {
    getSelection().selectAllChildren(code);
    label.textContent = 'Selected';
  }
  setTimeout(() => {
    label.textContent = 'Copy';
    button.classList.remove('copied');
  }, 2000);
}

function addRow(button) {
  const row = button.previousElementSibling.cloneNode(true);
  for (const input of row.children) Object.assign(input, { value: '', placeholder: '' });
  button.before(row);
  row.firstElementChild.focus();
}

document.addEventListener('click', ({ target }) => {
  if (target.closest('.copy')) copy(target.closest('.copy'));
  if (target.closest('.more-rows')) addRow(target.closest('.more-rows'));
});

// Only after a click: with the keyboard, some browsers change a list's value at each arrow key.
for (const select of document.querySelectorAll('[data-submits]')) {
  let isByKey = false;
  for (const type of ['keydown', 'pointerdown'])
    select.addEventListener(type, () => {
      isByKey = type === 'keydown';
    });
  select.addEventListener('change', () => isByKey || select.form.requestSubmit());
}

// A second click would make a second object, and lose the first one's secret.
document.addEventListener('submit', (event) => {
  const { target: form, submitter: button } = event;
  if (form.method !== 'post' || form.target || !button) return;
  if (button.ariaBusy) return event.preventDefault();
  const before = [...button.childNodes];
  button.ariaBusy = 'true';
  if (button.dataset.busy) button.textContent = button.dataset.busy;
  const restore = () => {
    button.ariaBusy = null;
    button.replaceChildren(...before);
  };
  setTimeout(restore, PATIENCE);
  addEventListener('pagehide', restore, { once: true });
});

// Else Back and Reload would offer to post the form again.
if ('posted' in document.body.dataset) history.replaceState(null, '', location.href);

const tab = document.querySelector('.tabs [aria-current]');
tab?.parentElement.scrollTo({ left: tab.offsetLeft - innerWidth / 2 });

document.querySelector('form.form [aria-invalid], .faulty input')?.focus();

async function refresh(live) {
  const response = await fetch(location.href, { headers: { 'Postern-Poll': '1' } });
  if (!response.ok) return;
  const fresh = new DOMParser().parseFromString(await response.text(), 'text/html').querySelector('[data-live]');
  if (!fresh) location.reload();
  else if (fresh.innerHTML !== live.innerHTML) live.replaceChildren(...fresh.childNodes);
}

const live = document.querySelector('[data-live]');
// While Postern restarts, a request fails, and the next one works.
if (live) setInterval(() => document.hidden || refresh(live).catch(() => undefined), POLL_INTERVAL);
