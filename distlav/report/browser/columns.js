// The columns that `widgets/columns.py` packed.

const NOT_FINITE = 999;
const HUGE = 1e12;
const collator = new Intl.Collator("en", { numeric: true }); // bus 9 before bus 10

async function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpackIntegers(packed) {
  const bytes = await inflate(packed);
  const n = bytes.length / 4;
  const values = new Int32Array(n);
  for (let k = 0; k < n; k++) {
    const folded =
      bytes[k] | (bytes[n + k] << 8) | (bytes[2 * n + k] << 16) | (bytes[3 * n + k] << 24);
    values[k] = (folded >>> 1) ^ -(folded & 1);
  }
  return values;
}

async function unpackTexts({ words, steps }) {
  const [bytes, codes] = await Promise.all([inflate(words), unpackIntegers(steps)]);
  for (let k = 1; k < codes.length; k++) codes[k] += codes[k - 1];
  return { words: JSON.parse(new TextDecoder().decode(bytes)), codes };
}

class TextColumn {
  static async unpack(about) {
    const addresses = about.addresses && (await unpackTexts(about.addresses));
    return Object.assign(new TextColumn(), about, await unpackTexts(about.text), { addresses });
  }

  cell(row) {
    return this.words[this.codes[row]];
  }

  address(row) {
    if (this.addresses) return this.addresses.words[this.addresses.codes[row]];
    return this.link && this.cell(row) ? address(this.link, this.cell(row)) : "";
  }

  // The distinct texts, in lower case.
  get folded() {
    return (this.lower ??= this.words.map((word) => word.toLowerCase()));
  }

  // A number for each row that sorts as its text does; NaN for an empty cell.
  sortKeys() {
    const order = [...this.words.keys()];
    order.sort((a, b) => collator.compare(this.words[a], this.words[b]));
    const rank = new Float64Array(order.length);
    order.forEach((code, k) => (rank[code] = this.words[code] ? k : NaN));
    return Float64Array.from(this.codes, (code) => rank[code]);
  }
}

class NumberColumn {
  static async unpack(about) {
    const [mantissa, power] = await Promise.all([about.mantissa, about.power].map(unpackIntegers));
    return Object.assign(new NumberColumn(), about, { mantissa, power });
  }

  value(row) {
    const [mantissa, power] = [this.mantissa[row], this.power[row]];
    if (power === NOT_FINITE) return mantissa / 0;
    return power < 0 ? mantissa / 10 ** -power : mantissa * 10 ** power;
  }

  cell(row) {
    const value = this.value(row);
    if (Number.isNaN(value)) return "";
    if (Number.isFinite(value) && Math.abs(value) >= HUGE) return value.toExponential(2);
    const [minimumFractionDigits, maximumFractionDigits] = this.decimals;
    this.format ??= new Intl.NumberFormat("en", { minimumFractionDigits, maximumFractionDigits });
    return this.format.format(value);
  }

  address() {
    return "";
  }

  sortKeys() {
    return Float64Array.from(this.mantissa, (_, row) => this.value(row));
  }
}

// Columns of one length.
class Sheet {
  // Unpack the sheet that an element carries.
  static async in(holder) {
    const about = JSON.parse(holder.querySelector(":scope > script").textContent);
    const unpack = (column) =>
      (column.kind === "number" ? NumberColumn : TextColumn).unpack(column);
    const columns = await Promise.all(about.columns.map(unpack));
    return Object.assign(new Sheet(), {
      length: about.length,
      shown: columns.filter((column) => column.shown),
      named: Object.fromEntries(columns.map((column) => [column.key, column])),
      shortlist: about.shortlist && [...(await unpackIntegers(about.shortlist))],
    });
  }

  // A row's cells by their keys, as text.
  record(row) {
    return Object.fromEntries(Object.entries(this.named).map(([key, c]) => [key, c.cell(row)]));
  }

  rowsWhere(key, text) {
    const { words = [], codes } = this.named[key] ?? {};
    const [code, rows] = [words.indexOf(text), []];
    for (let row = -1; code >= 0 && (row = codes.indexOf(code, row + 1)) >= 0;) rows.push(row);
    return rows;
  }

  where(key, text) {
    return this.rowsWhere(key, text).map((row) => this.record(row));
  }
}
