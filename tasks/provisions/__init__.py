"""Read facilities and curves, and write a provision with its report and its workbook."""
