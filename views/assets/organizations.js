// Improves the consent page's list of organizations. The page works without this script.
const radios = [...document.querySelectorAll('[name=organization]')];
const search = document.querySelector('[type=search]');
const noMatch = document.querySelector('[aria-live]');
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
    remark.textContent = scope.applies ? '' : 'Not included with this organization';
  });
}

const comparable = (text) => text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase().trim();

/**
 * Rows are removed and not hidden: Tab skips a group of radio buttons whose last focused button is hidden. The chosen
 * organization always stays, because Allow applies to it.
 */
function filter() {
  const words = comparable(search.value).split(/\s+/);
  const matching = radios.filter((radio) => {
    const text = comparable(`${radio.parentElement.querySelector('.name').textContent} ${radio.value}`);
    return words.every((word) => text.includes(word));
  });
  for (const radio of radios) radio.parentElement.remove();
  noMatch.before(
    ...radios.filter((radio) => radio.checked || matching.includes(radio)).map((radio) => radio.parentElement),
  );
  noMatch.textContent = matching.length ? '' : 'No organization has that name.';
}

for (const radio of radios) radio.addEventListener('change', showScopes);
addEventListener('pageshow', showScopes);
if (search) {
  search.hidden = false;
  search.addEventListener('input', filter);
}
