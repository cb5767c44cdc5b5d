; One thread takes one cell, makes up to `passes` passes over it, and lists it if it goes on.
; Python fills in what is in braces. `table` has an offset and a stride in `words` for each row of
; the arguments, so that a row which is the same in all cells is stored once. Results go to the
; first rows of `words`, and `changed` marks those that differ from their arguments.

define ptx_kernel void @kernel(i64* noalias %shared, i64* %words, i64* noalias %table,
                               i64* noalias %changed, i32* noalias %listed, i32* noalias %going,
                               i32* noalias %tally, i64 %width, i64 %count, i64 %passes) {{
thread:
  %memory = alloca [{slots} x i64], align 8
  %cells = bitcast [{slots} x i64]* %memory to i64*
  %results = getelementptr i64, i64* %cells, i64 {arguments}
  %block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
  %threads = call i32 @llvm.nvvm.read.ptx.sreg.ntid.x()
  %within = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
  %block.first = mul i32 %block, %threads
  %number.short = add i32 %block.first, %within
  %number = zext i32 %number.short to i64
  %wanted = icmp ult i64 %number, %count
  br i1 %wanted, label %which, label %finish
which:
  %all = icmp eq i32* %listed, null
  br i1 %all, label %begin, label %look.up
look.up:
  %listed.at = getelementptr i32, i32* %listed, i64 %number
  %cell.listed = load i32, i32* %listed.at
  br label %begin
begin:
  %cell.short = phi i32 [%number.short, %which], [%cell.listed, %look.up]
  %cell = zext i32 %cell.short to i64
  br label %fetch
fetch:
  %in = phi i64 [0, %begin], [%in.next, %fetch]
  %in.pair = shl i64 %in, 1
  %in.offset.at = getelementptr i64, i64* %table, i64 %in.pair
  %in.stride.at = getelementptr i64, i64* %in.offset.at, i64 1
  %in.offset = load i64, i64* %in.offset.at
  %in.stride = load i64, i64* %in.stride.at
  %in.along = mul i64 %in.stride, %cell
  %in.index = add i64 %in.offset, %in.along
  %in.source = getelementptr i64, i64* %words, i64 %in.index
  %in.word = load i64, i64* %in.source
  %in.slot = getelementptr i64, i64* %cells, i64 %in
  store i64 %in.word, i64* %in.slot
  %in.next = add i64 %in, 1
  %in.more = icmp ult i64 %in.next, {arguments}
  br i1 %in.more, label %fetch, label %pass
pass:
  %made = phi i64 [0, %fetch], [%made.next, %carry]
  br label %entry
{body}
  %made.next = add i64 %made, 1
  %flag.at = getelementptr i64, i64* %results, i64 {flag}
  %flag = load i64, i64* %flag.at
  %raised = icmp ne i64 %flag, 0
  %again = and i1 %raised, {iterated}
  %allowed = icmp ult i64 %made.next, %passes
  %repeat = and i1 %again, %allowed
  br i1 %repeat, label %carry.start, label %put.start
carry.start:
  br label %carry
carry:
  %row = phi i64 [0, %carry.start], [%row.next, %carry]
  %row.from = getelementptr i64, i64* %results, i64 %row
  %row.to = getelementptr i64, i64* %cells, i64 %row
  %row.word = load i64, i64* %row.from
  store i64 %row.word, i64* %row.to
  %row.next = add i64 %row, 1
  %row.more = icmp ult i64 %row.next, {kept}
  br i1 %row.more, label %carry, label %pass
put.start:
  br label %put
put:
  %out = phi i64 [0, %put.start], [%out.next, %put.word]
  %out.slot = getelementptr i64, i64* %results, i64 %out
  %out.word = load i64, i64* %out.slot
  br i1 {iterated}, label %compare, label %mark
compare:
  %out.pair = shl i64 %out, 1
  %out.offset.at = getelementptr i64, i64* %table, i64 %out.pair
  %out.stride.at = getelementptr i64, i64* %out.offset.at, i64 1
  %out.offset = load i64, i64* %out.offset.at
  %out.stride = load i64, i64* %out.stride.at
  %out.along = mul i64 %out.stride, %cell
  %out.index = add i64 %out.offset, %out.along
  %out.source = getelementptr i64, i64* %words, i64 %out.index
  %before = load i64, i64* %out.source
  %differs = icmp ne i64 %before, %out.word
  br i1 %differs, label %mark, label %put.word
mark:
  %changed.at = getelementptr i64, i64* %changed, i64 %out
  store i64 1, i64* %changed.at
  br label %put.word
put.word:
  %out.row = mul i64 %out, %width
  %out.place = add i64 %out.row, %cell
  %out.at = getelementptr i64, i64* %words, i64 %out.place
  store i64 %out.word, i64* %out.at
  %out.next = add i64 %out, 1
  %out.more = icmp ult i64 %out.next, {kept}
  br i1 %out.more, label %put, label %report
report:
  br i1 %again, label %list, label %finish
list:
  %place.short = atomicrmw add i32* %tally, i32 1 monotonic
  %going.at = getelementptr i32, i32* %going, i32 %place.short
  store i32 %cell.short, i32* %going.at
  br label %finish
finish:
  ret void
}}

declare i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.ntid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.tid.x()
{declarations}
