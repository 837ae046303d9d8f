// Unpack the page's numbers. Each function is the inverse of one in packing.py.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
// A code is a letter or a number between `!`s, and has `?` after it if the value is missing.
const CODE = /(![^!]*!|[^!?])\??/g;
const LETTER_FOR_NO_CHANGE = 30;

function changeOf(code) {
  if (code[0] === "!") return Number(code.split("!")[1]);
  return data.alphabet.indexOf(code[0]) - LETTER_FOR_NO_CHANGE;
}

// Returns a list of rows of numbers.
function unpackRows([step, rowCount, text]) {
  const codes = text.match(CODE) || [];
  const length = codes.length / rowCount;
  const rows = [];
  for (let row = 0; row < rowCount; row++) {
    const values = [];
    let steps = 0;
    for (const code of codes.slice(row * length, (row + 1) * length)) {
      steps += changeOf(code);
      values.push(code.endsWith("?") ? NaN : Number((steps * step).toPrecision(8)));
    }
    rows.push(values);
  }
  return rows;
}

// Returns a list of years or ages.
function unpackAxis(packed) {
  if (Array.isArray(packed)) return packed;
  return Array.from({ length: packed.count }, (_, i) => packed.from + i * packed.by);
}

// Returns `years`, `ages`, the `values` by year and then age, and the `step` they are rounded to.
function unpackSurface([years, ages, values]) {
  const [step] = values;
  return { years: unpackAxis(years), ages: unpackAxis(ages), values: unpackRows(values), step };
}
