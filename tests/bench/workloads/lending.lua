-- Several `&mut` parameters: transfers between the accounts of two banks, with a journal.
local function transfer(from, to, totals, journal, amount)
  if from.balance < amount then
    totals.refused = totals.refused + 1
    return
  end
  from.balance = from.balance - amount
  from.transfers = from.transfers + 1
  to.balance = to.balance + amount
  to.transfers = to.transfers + 1
  totals.moved = totals.moved + amount
  if amount % 64 == 0 then journal[#journal + 1] = amount end
end

local left, right = {}, {}
for i = 1, 500 do
  left[i] = { balance = 1000, transfers = 0 }
  right[i] = { balance = 1000, transfers = 0 }
end
local totals = { moved = 0, refused = 0 }
local journal = {}
local seed = 1
for _ = 1, 1000000 do
  seed = seed * 48271 % 2147483647
  local a = seed % 500 + 1
  local b = seed % 499 + 1
  transfer(left[a], right[b], totals, journal, seed % 301)
  transfer(right[a], left[b], totals, journal, seed % 293)
end

local sum = totals.moved + totals.refused + #journal
for i = 1, 500 do sum = sum + left[i].balance * left[i].transfers end
print(string.format("%d", sum))
