// Improves the consent page's list of organizations. The page works without this script.
const radios = [...document.querySelectorAll('[name=organization]')];
const search = document.querySelector('[type=search]');
const boxes = [...document.querySelectorAll('[name=scope]')].map((box) => {
  const remark = Object.assign(document.createElement('span'), { className: 'muted remark' });
  box.nextElementSibling.append(remark);
  return { box, remark, isRequired: box.disabled, isTicked: box.checked, applies: true };
});

/** Turns off the scopes that the chosen organization does not give. A scope keeps its tick for the other ones. */
function showScopes() {
  const mask = radios.find(({ checked }) => checked)?.dataset.scopes ?? '';
  boxes.forEach((scope, index) => {
    const { box, remark, isRequired } = scope;
    if (scope.applies) scope.isTicked = box.checked;
    scope.applies = mask[index] !== '0';
    box.checked = scope.applies && scope.isTicked;
    box.disabled = isRequired || !scope.applies;
    remark.textContent = scope.applies ? '' : 'Not in this organization';
  });
}

const comparable = (text) => text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase().trim();

/** The chosen organization always stays in view, because Allow applies to it. */
function filter() {
  const rows = radios.map((radio) => {
    const row = radio.parentElement;
    const matches = comparable(row.querySelector('.name').textContent).includes(comparable(search.value));
    row.hidden = !matches && !radio.checked;
    return matches;
  });
  document.querySelector('[aria-live]').textContent = rows.includes(true) ? '' : 'No organization has that name.';
}

for (const radio of radios) radio.addEventListener('change', showScopes);
addEventListener('pageshow', showScopes);
if (search) {
  search.hidden = false;
  search.addEventListener('input', filter);
  // A browser cannot point at a hidden radio button to say that a choice is missing.
  radios[0].addEventListener('invalid', () => {
    search.value = '';
    filter();
  });
}
