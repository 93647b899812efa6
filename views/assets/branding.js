// Keeps the preview in step with the form.

const form = document.querySelector('form.form');
const [name, color, logo] = ['name', 'color', 'logo'].map((field) => document.querySelector(`#field-${field}`));
const picker = form.querySelector('[type=color]');
const image = document.querySelector('.sample img');
const theme = document.querySelector('#theme');
let chosenImage;

function update() {
  const shown = name.value.trim() || 'Todo MCP';
  document.querySelector('.sample bdi').textContent = shown;
  document.querySelector('.monogram').textContent = /[\p{L}\p{N}]/u.exec(shown)?.[0].toUpperCase() ?? '?';

  const typed = (color.value.trim() || color.placeholder).toLowerCase().replace(/^#/, '');
  const hex = typed.length === 3 ? typed.replace(/./g, '$&$&') : typed;
  if (/^[\da-f]{6}$/.test(hex)) {
    picker.value = `#${hex}`;
    theme.href = color.value.trim() ? `/branding/${hex}.css` : theme.dataset.usual;
  }

  const source = chosenImage ?? (form.elements.drops_logo?.checked ? '' : image.dataset.saved);
  image.hidden = !source;
  if (source) image.src = source;
}

picker.addEventListener('input', () => {
  color.value = picker.value;
});
logo.addEventListener('change', () => {
  chosenImage = undefined;
  if (!logo.files[0]) return update();
  const reader = new FileReader();
  reader.addEventListener('load', () => {
    chosenImage = reader.result;
    update();
  });
  reader.readAsDataURL(logo.files[0]);
});
form.addEventListener('input', update);
picker.hidden = false;
update();
