// The parameters that the workloads send. They are made once, so making them is not measured.

const times = (length, make) => Array.from({ length }, (_, index) => make(index));

/** Objects of about 1 KB as JSON. Each is also stored in `documents`, under its id. */
export const documents = times(64, (id) => ({
  id,
  type: 'order.created',
  at: `2024-06-01T12:00:${String(id % 60).padStart(2, '0')}Z`,
  customer: { id: 7000 + id, name: `Customer ${id}`, email: `user${id}@example.com`, vip: id > 50 },
  address: { street: `${id} High Street`, city: 'Leeds', postcode: 'LS1 4AP', note: null },
  lines: times(8, (line) => ({
    sku: `SKU-${id}-${line}`,
    title: `Product number ${line}`,
    quantity: line + 1,
    price: 9.99 + line,
    gift: line % 2 === 0,
  })),
  tags: ['web', 'priority', `campaign-${id}`],
}));

/** Arrays of 500 integers, each with its sum. */
export const idLists = times(64, (list) => {
  const ids = times(500, (index) => 1 + (((list * 500 + index) * 7919) % 1_000_000));
  return { ids, sum: ids.reduce((sum, id) => sum + id) };
});

/** The columns of `readings`. */
export const READING_COLUMNS = ['sensor', 'label', 'value', 'valid', 'at'];

/** Batches of 200 rows for `readings`. */
export const batches = times(16, (batch) =>
  times(200, (index) => ({
    sensor: batch * 200 + index,
    label: `sensor number ${batch * 200 + index}`,
    value: (batch * 200 + index) / 4,
    valid: index % 2 === 0,
    at: new Date(Date.UTC(2024, 0, 1) + (batch * 200 + index) * 1000),
  })),
);

/** A megabyte of text and one of bytes, which are also the row of `blobs`. */
export const blob = {
  body: 'Sixteen letters\n'.repeat(2 ** 16),
  data: Buffer.alloc(2 ** 20, Buffer.from(times(251, (byte) => byte))),
};

/** Reads of one item that differ only in an alias. Together they outnumber pqlane's statement cache. */
export const manyTexts = times(4000, (n) => `select * from items as t${n} where id = $1`);
