-- Integer-keyed maps: a histogram, then the lengths of Collatz chains with a memo.
local floor = math.floor
local n = 150000
local counts = {}
local seed = 1
for _ = 1, n * 12 do
  seed = seed * 48271 % 2147483647
  local key = seed % 20011 * 7919
  counts[key] = (counts[key] or 0) + 1
end

local memo = { 0 }
local function steps(start)
  local known = memo[start]
  if known then return known end
  local found = 1 + steps(start % 2 == 0 and floor(start / 2) or 3 * start + 1)
  memo[start] = found
  return found
end

local sum = 0
for key, count in pairs(counts) do sum = sum + key % 1000 * count end
for start = 1, n do sum = sum + steps(start) end
print(string.format("%d", sum))
